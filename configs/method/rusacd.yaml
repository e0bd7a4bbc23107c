# Zhang et al. 2021: superpixels, two constrained clusterings, and CWNN's network. Blends stand in for its GAN.
name: rusacd
_target_: sarcd.methods.self_training.SelfTraining
seed: 0
match_gain: false
input_median: 1
input_mean: 3
input_sigma: 0.0
operator:
  _target_: sarcd.methods.superpixels.SuperpixelLogRatio
  sizes: [32, 14, 10, 7] # pixels across: 100 to 2,000 superpixels in a benchmark scene
  own: 0.33
  compactness: 0.3
  offset: 1.0
median: 1
preclassifier:
  _target_: sarcd.methods.pseudo_labels.TwoMaps
  biases: [0.3, -0.2]
  scales: 6
  orientations: 12
  anchoring: 0.35 # ours; their update is not published, and its constant is 0.5
  extremes: 200
sampler:
  _target_: sarcd.methods.learning.Sampler
  unchanged: 2000
  changed: 2000
  share: null
  blends: 0.0
  most_real_changed: 1000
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
  epochs: 25
  batch_size: 50
  loss: squared
min_hole: 31
min_area: 31
