# @package _global_
model:
  kind: floodnet
  method: flood # what scores the labelled pairs
  spec:
    fine: 16
    middle: 48
    coarse: 64
  module:
    _target_: sarcd.training.change.FloodModule

data:
  _target_: sarcd.training.change.FloodData
  quiet: 0.2 # share of pairs without a flood
  echo: 3 # steps that each simulated pair serves
  batch_size: 12
  patch: 96
  validation_batches: 16
  workers: auto # the spare cores beside a GPU, and none on a CPU
