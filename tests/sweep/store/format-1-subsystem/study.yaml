# Release 0.1.0 solved this into store.zip, with `auto` and so by Norton's approximation.
model:
  stations:
    app: {}
    connections: {subsystem: {stations: [db, disk], cap: 2}}
    db: {}
    disk: {}
  chains:
    web: {population: 6, think_time: 1, demands: {app: 0.2, db: 0.2, disk: 0.15}}
