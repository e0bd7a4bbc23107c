# Gong et al. 2014: log-ratio and fuzzy c-means with a Markov random field.
name: mrffcm
_target_: sarcd.methods.difference.DifferenceMethod
match_gain: false
input_median: 1
input_mean: 1
input_sigma: 1.0 # ours
operator:
  _target_: sarcd.methods.operators.LogRatio
  offset: 1.0
median: 1
classifier:
  _target_: sarcd.methods.spatial.Mrffcm
  energy: mrffcm # or mrfem, mrfsm, mrfn
  start: generalised # Kittler-Illingworth's class model; or gaussian, or otsu (ours)
  pooled_variance: true # ours; the paper gives each class its own
  segments: 30 # R; null uses the exact beta
  tolerance: 0.0001 # delta, for each pixel
  iterations: 30
min_area: 0
