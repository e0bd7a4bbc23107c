# @package _global_
model:
  kind: changenet
  method: auto # what scores the labelled pairs
  spec:
    fine: 32
    middle: 64
    coarse: 64
  module:
    _target_: sarcd.training.change.ChangeModule
    ratio_weight: 1.0

data:
  _target_: sarcd.training.change.PairData
  quiet: 0.2 # share of pairs without change
  batch_size: 12
  patch: 96
  validation_batches: 16
  workers: 0
