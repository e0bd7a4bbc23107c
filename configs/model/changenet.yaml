# @package _global_
model:
  kind: changenet
  method: auto # what scores the labelled pairs
  spec:
    fine: 16
    middle: 48
    coarse: 64
    knows_noise: true
  module:
    _target_: sarcd.training.change.ChangeModule
    ratio_weight: 1.0

data:
  _target_: sarcd.training.change.ChangeData
  quiet: 0.2 # share of pairs without change
  echo: 3 # steps that each simulated pair serves
  batch_size: 12
  patch: 96
  validation_batches: 16
  workers: auto # the spare cores beside a GPU, and none on a CPU
