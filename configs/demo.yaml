# A shop whose three workloads each lean on a different station. What saturates at each mix, where
# are the targets met, and how many chains can be opened before the error passes 1%?
name: shop

parameters:
  cpu_speed: 1

model:
  stations:
    cpu: {}
    index: {}
    disk: {}
  chains:
    browse:
      population: 60
      think_time: 5 s
      demands: {cpu: 50 ms / cpu_speed, index: 8 ms, disk: 6 ms}
    search:
      population: 30
      think_time: 6 s
      demands: {cpu: 20 ms / cpu_speed, index: 70 ms, disk: 10 ms}
    buy:
      population: 30
      classes:
        user: {think_time: 8 s}
        compute: {station: cpu, service_time: 5 ms / cpu_speed}
        write: {station: disk, service_time: 25 ms}
      routing:
        user: {compute: 1}
        compute: {write: 0.8, user: 0.2}
        write: {compute: 1}

sweep:
  population: {from: 20, to: 300, step: 20}
  mix: {steps: 10}
  cpu_speed: [1, 2, 4]
  opened: [1, 2, 3]

targets: ["response_time[browse] < 400 ms", "response_time[buy] < 1 s"]

solvers: [exact, opened, linearizer, cbm]
