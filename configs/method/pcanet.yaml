# Gao et al. 2016: Gabor features, hierarchical FCM, and PCANet with a linear SVM.
name: pcanet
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
  scales: 5 # of Gabor features; 0 clusters the values themselves
  orientations: 8
  lower: 1.1
  upper: 1.25
  iterations: 100
sampler:
  _target_: sarcd.methods.learning.Sampler
  unchanged: 40000
  changed: 40000
  share: 0.3
  blends: 0.0
  most_real_changed: null
inputs: [before, after]
patch: 5
network:
  _target_: sarcd.nets.PCANet
  _partial_: true
  filters: 8
  size: 5
  cost: 1.0
min_hole: 0
min_area: 21
