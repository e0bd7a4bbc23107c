# @package _global_
# Wu 2023, tables 1 and 2: the log-ratio.
defaults:
  - override /preset: scene

dataset:
  scenes: [bern, sulzberger]
rows:
  - label: "k-means"
    method: logratio_kmeans
    paper: {bern: 70.35, sulzberger: 90.31}
  - label: "FCM"
    method: logratio_fcm
    paper: {bern: 62.29, sulzberger: 90.4}
  - label: "PCA-k-means"
    method: pca_kmeans
    paper: {bern: 85.75, sulzberger: 90.87}
  - label: "FFDNet-K, literal: the estimated level, eq. 6"
    method: ffdnet_kmeans
    preset: none
    set: [strength=1, input_sigma=0, operator.offset=1]
    paper: {bern: 86.86, sulzberger: 94.47}
  - label: "FFDNet-K, automatic level"
    method: ffdnet_kmeans
    preset: none
  - label: "FFDNet-F, automatic level"
    method: ffdnet_fcm
    preset: none
  - label: "FFDNet-K, with presets"
    method: ffdnet_kmeans
    paper: {bern: 86.86, sulzberger: 94.47}
  - label: "FFDNet-K, with presets, float32"
    method: ffdnet_kmeans
    set: [precision=float32]
  - label: "FFDNet-F, with presets"
    method: ffdnet_fcm
    paper: {bern: 86.2, sulzberger: 93.84}
