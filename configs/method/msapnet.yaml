# After Wang et al. 2020, reconstructed from a description: a network that pools at several scales.
name: msapnet
_target_: sarcd.methods.self_training.SelfTraining
seed: 0
match_gain: false
input_median: 1
input_mean: 1
input_sigma: 0.5
operator:
  _target_: sarcd.methods.operators.DiffusedLogRatio
  iterations: 5
  offset: 4.0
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
  unchanged: 4000
  changed: 2000
  share: null
  blends: 0.0
  most_real_changed: null
inputs: [before, after, difference]
patch: 9
network:
  _target_: sarcd.nets.MSAPNet
  _partial_: true
  width: 12
  scales: [1, 3, 5, 7]
training:
  _target_: sarcd.methods.learning.Descent
  optimizer:
    _target_: torch.optim.Adam
    _partial_: true
    lr: 0.003
    fused: true
  epochs: 10
  batch_size: 128
  loss: cross_entropy
min_hole: 0
min_area: 41
