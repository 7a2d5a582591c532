# A qnsweep study. Try `qnsweep plan` on it, then `qnsweep run`.
# For completion in an editor, `qnsweep init --schema` writes the file that the next line names.
# yaml-language-server: $schema=study.schema.json
name: web-shop

# Defaults. Any number in the model may be an expression over these.
parameters:
  cpu_speed: 1

model:
  stations:
    cpu: {servers: 4}
    disk: {}                      # one server
    wan: {kind: delay}            # no queueing
    db: {rates: [1, 1.8, 2.4]}    # speed with 1, 2, 3 present; the last repeats
  chains:
    browse:                       # closed: its customers think, then cycle through the stations
      population: 20
      think_time: 5 s
      demands: {cpu: 120 ms / cpu_speed, disk: 30 ms, wan: 100 ms}
    buy:
      population: 5
      think_time: 2 s
      visits: {cpu: 3, db: 2}     # demand = visits x service time
      service_times: {cpu: 10 ms / cpu_speed, db: 40 ms}
    feed:                         # open: Poisson arrivals, per second
      arrival_rate: 2
      demands: {db: 50 ms}

# The grid is the product of the axes.
sweep:
  population: {from: 20, to: 400, step: 20}   # of the closed chains together
  mix: {steps: 10}                            # their shares, in tenths
  cpu_speed: [0.5, 1, 2]

# The report shows where these hold, and `qnsweep search` how many users they allow.
targets: ["response_time[browse] < 1 s"]

# `qnsweep solvers` lists them all. The report measures errors against the most exact one.
solvers: [exact, linearizer, schweitzer]
