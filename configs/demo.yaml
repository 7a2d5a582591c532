# One site of a distributed system (Bahadori, figure 5.6): three workloads share a cpu and two disks.
# What saturates at each mix, and how many chains can be opened before the error passes 1%?
name: site

parameters:
  cpu_speed: 1

model:
  stations:
    cpu: {}
    disk1: {}
    disk2: {}
  chains:
    m1:
      population: 20
      classes:
        user: {think_time: 450}
        compute: {station: cpu, service_time: 1 / cpu_speed}
        io: {station: disk1, service_time: 1}
      routing:
        user: {compute: 1}
        compute: {io: 0.2, user: 0.8}
        io: {compute: 1}
    m2:
      population: 20
      classes:
        user: {think_time: 150}
        compute: {station: cpu, service_time: 1.5 / cpu_speed}
        io: {station: disk1, service_time: 1}
      routing:
        user: {compute: 1}
        compute: {io: 0.125, user: 0.875}
        io: {compute: 1}
    m3:
      population: 20
      classes:
        user: {think_time: 200}
        compute: {station: cpu, service_time: 2 / cpu_speed}
        io: {station: disk2, service_time: 1}
      routing:
        user: {compute: 1}
        compute: {io: 0.1, user: 0.9}
        io: {compute: 1}

sweep:
  population: {from: 20, to: 300, step: 20}
  mix: {steps: 10}
  cpu_speed: [1, 4, 16]
  opened: [1, 2, 3]

solvers: [exact, opened, linearizer, cbm]
