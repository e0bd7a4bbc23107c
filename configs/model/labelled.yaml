# @package _global_
# The change network on your own labelled pairs: data.path=DIR, and init=shipped to fine-tune.
model:
  kind: changenet
  method: changenet # what scores the labelled pairs
  spec:
    fine: 16
    middle: 48
    coarse: 64
    knows_noise: true
  module:
    _target_: sarcd.training.change.LabelledModule
    changed_weight: 1.0

data:
  _target_: sarcd.training.own_pairs.LabelledData
  path: null # <name>/{before,after,truth}.*, <name>/{im1,im2,im3}.* or {A,B,label}/<name>.*; or train/ and val/ of those
  held_out: 0.2 # share for validation: of the pairs, or of each one's columns if they are few
  scale: auto
  batch_size: 12
  patch: 96
  validation_batches: 8
  workers: auto

fine_tune:
  weights:
    optimizer: { lr: 3.0e-4 }
trainer:
  max_steps: 1000
  val_check_interval: 100
