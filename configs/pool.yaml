# Do four pooled processors serve two stages better than any dedicated split?
# The two chains never meet: they are the same workload on each design, so their curves compare.
#
#   qnsweep run configs/pool.yaml
#   qnsweep best pool.zarr --select population=60 --maximize "throughput[pooled] / throughput[dedicated]"
name: pooled-or-dedicated

model:
  stations:
    parse: {}
    render: {}
    own_parse: {servers: split}
    own_render: {servers: 4 - split}
  pools:
    - {stations: [parse, render], processors: 4}
  chains:
    pooled: {population: 1, think_time: 5, demands: {parse: 0.5, render: 0.9}}
    dedicated: {population: 1, think_time: 5, demands: {own_parse: 0.5, own_render: 0.9}}

sweep:
  population: {from: 2, to: 60, step: 2}   # half to each design
  split: [1, 2, 3]
