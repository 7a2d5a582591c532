# Which hardware is the cheapest that keeps browsing under half a second at every mix?
# A Sobol sample covers three parameters with 128 designs in place of a grid.
#
#   qnsweep run configs/design.yaml
#   qnsweep best design.zarr --for-all mix --where "response_time[browse] < 0.5" --cost "100 * floor(cores) * speed + 150 * disk_speed" --top 3
#   qnsweep best design.zarr --for-all mix --minimize "100 * floor(cores) * speed + 150 * disk_speed" --minimize "response_time[browse]"
name: hardware

model:
  stations:
    cpu: {servers: floor(cores)}
    disk: {}
  chains:
    browse: {population: 50, think_time: 5, demands: {cpu: 0.15 / speed, disk: 0.04 / disk_speed}}
    buy: {population: 10, think_time: 5, demands: {cpu: 0.3 / speed, disk: 0.1 / disk_speed}}

sweep:
  mix: {steps: 5}
  design:
    sample: sobol
    count: 128
    ranges:
      cores: {from: 1, to: 9}
      speed: {from: 0.5, to: 2}
      disk_speed: {from: 0.5, to: 4, scale: log}
