# Qu et al. 2022: hierarchical FCM, and a network with a spatial and a frequency branch.
name: ddnet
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
  iterations: 150
sampler:
  _target_: sarcd.methods.learning.Sampler
  unchanged: 3500 # ours; the authors draw 7000 and 3000
  changed: 1500
  share: null
  blends: 0.0
  most_real_changed: null
inputs: [before, after, difference]
patch: 7
network:
  _target_: sarcd.nets.DDNet
  _partial_: true
training:
  _target_: sarcd.methods.learning.Descent
  optimizer:
    _target_: torch.optim.Adam
    _partial_: true
    lr: 0.001
    fused: true
  epochs: 50
  batch_size: 256 # ours; the authors have 128
  loss: cross_entropy
min_hole: 0
min_area: 21
