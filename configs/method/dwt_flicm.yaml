# Gong, Zhou and Ma 2012: the mean ratio and the log-ratio fused by wavelets, and FLICM.
name: dwt_flicm
_target_: sarcd.methods.difference.DifferenceMethod
match_gain: false
input_median: 1
input_mean: 1
input_sigma: 0.0
operator:
  _target_: sarcd.methods.operators.WaveletFusion
  size: 3
  levels: 2
  weight: 0.5
  span: 2.0
median: 1
classifier:
  _target_: sarcd.methods.spatial.Flicm
  reformulated: false
  iterations: 40
  tolerance: 0.0001
min_area: 0
