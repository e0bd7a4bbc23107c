# Baseline: log-ratio and reformulated FLICM.
name: rflicm
_target_: sarcd.methods.difference.DifferenceMethod
match_gain: false
input_median: 1
input_mean: 1
input_sigma: 0.0
operator:
  _target_: sarcd.methods.operators.LogRatio
  offset: 1.0
median: 1
classifier:
  _target_: sarcd.methods.spatial.Flicm
  reformulated: true
  iterations: 40
  tolerance: 0.0001
min_area: 0
