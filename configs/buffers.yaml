# How many shared buffers keep the loss of both flows under 1%? Eighteen.
#
#   qnsweep run configs/buffers.yaml
#   qnsweep best buffers.zarr --where "loss_probability < 1%" --minimize buffers --top 1
name: buffers

model:
  stations:
    line1: {}
    line2: {}
  chains:
    voice: {arrival_rate: 0.7, demands: {line1: 1}}
    data: {arrival_rate: 0.8, demands: {line2: 1}}
  limits:
    # A packet holds a buffer until it is sent. One that finds none free is lost.
    - weights: {voice: 1, data: 1}
      max: buffers

sweep:
  buffers: {from: 1, to: 40, step: 1}   # all answered by one lattice pass
