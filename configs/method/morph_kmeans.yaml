# Liu et al. 2019: morphological filter, mean ratio and k-means.
name: morph_kmeans
_target_: sarcd.methods.morph_kmeans.MorphKMeans
elements: [[line, 2, 0], [line, 2, 90], [line, 3, 0], [line, 3, 90]] # S1 to S4
alpha: 1.0
median: 3
shared_range: true # ours; the paper normalises each date by its own range
literal: false # true takes eq. 9 as printed
classifier:
  _target_: sarcd.methods.classifiers.KMeans
  seed: 0
min_area: 0
