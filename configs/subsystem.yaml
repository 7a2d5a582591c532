# How large must the database's connection pool be? Norton's theorem reduces the database to one
# flow-equivalent server. The cap on it makes the results an approximation.
#
#   qnsweep run configs/subsystem.yaml
#   qnsweep best subsystem.zarr --where "response_time < 0.5 s" --minimize connections --top 1
name: connection-pool

model:
  stations:
    app: {servers: 4}
    database:   # where requests wait for a connection
      subsystem: {stations: [db_cpu, db_disk], cap: connections}
    db_cpu: {servers: 2}
    db_disk: {}
  chains:
    web: {population: 100, think_time: 4, demands: {app: 80 ms, db_cpu: 60 ms, db_disk: 25 ms}}

sweep:
  connections: {from: 1, to: 16, step: 1}

measures: [all, queue_length_percentile]
