# Does routing by free places beat the best fixed split between a fast and a slow server?
# The two chains never meet: they are the same workload on each design.
#
#   qnsweep run configs/balancer.yaml
#   qnsweep best balancer.zarr --minimize "throughput[balanced] - throughput[fixed]" --top 1
name: balanced-or-fixed

model:
  stations: {fast: {}, slow: {}, fixed_fast: {}, fixed_slow: {}}
  balancers:
    - places: {fast: 6, slow: 4}
  chains:
    # Behind a balancer, a demand is what it would be if every arrival went there.
    balanced: {population: 8, think_time: 2, demands: {fast: 1, slow: 1.5}}
    fixed: {population: 8, think_time: 2, demands: {fixed_fast: 1 * to_fast, fixed_slow: 1.5 * (1 - to_fast)}}

sweep:
  to_fast: {from: 0.3, to: 0.9, step: 0.02}
