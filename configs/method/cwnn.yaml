# Gao et al. 2019: hierarchical FCM, virtual samples, and a convolutional-wavelet network.
name: cwnn
_target_: sarcd.methods.self_training.SelfTraining
seed: 0
match_gain: false
input_median: 1
input_mean: 1
input_sigma: 0.0
operator:
  _target_: sarcd.methods.operators.DiffusedLogRatio
  iterations: 5
  offset: 1.0
median: 1
preclassifier:
  _target_: sarcd.methods.pseudo_labels.HierarchicalFcm
  scales: 0 # of Gabor features; 0 clusters the values themselves
  orientations: 8
  lower: 1.1
  upper: 1.25
  iterations: 100
sampler:
  _target_: sarcd.methods.learning.Sampler
  unchanged: 1000
  changed: 1000
  share: null
  blends: 1.0
  most_real_changed: null
inputs: [before, after]
patch: 7
network:
  _target_: sarcd.nets.CWNN
  _partial_: true
training:
  _target_: sarcd.methods.learning.Descent
  optimizer:
    _target_: torch.optim.SGD
    _partial_: true
    lr: 1.0
  epochs: 50
  batch_size: 50
  loss: squared
min_hole: 31
min_area: 31
