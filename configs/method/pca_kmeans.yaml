# Baseline: log-ratio, PCA of its neighbourhoods and k-means (Celik 2009).
name: pca_kmeans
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
  _target_: sarcd.methods.spatial.PcaKMeans
  size: 3
  components: 3
  seed: 0
min_area: 0
