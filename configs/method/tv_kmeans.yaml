# After Wang et al. 2017, reconstructed from a description: total variation on the logarithms, and k-means.
name: tv_kmeans
_target_: sarcd.methods.difference.DifferenceMethod
match_gain: false
input_median: 1
input_mean: 1
input_sigma: 0.0
operator:
  _target_: sarcd.methods.operators.TotalVariationRatio
  weight: 0.6
  iterations: 30
  offset: 10.0
median: 1
classifier:
  _target_: sarcd.methods.classifiers.KMeans
  seed: 0
min_area: 0
