# @package _global_
# Wu 2023, tables 3 and 4: the mean ratio.
defaults:
  - override /preset: scene

dataset:
  scenes: [bern, sulzberger]
rows:
  - label: "k-means"
    method: logratio_kmeans
    set: [operator=mean_ratio]
    paper: {bern: 23.3, sulzberger: 83.87}
  - label: "FFDNet, k-means"
    method: ffdnet_kmeans
    set: [operator=mean_ratio]
    paper: {bern: 59.14, sulzberger: 84.03}
  - label: "FCM"
    method: logratio_fcm
    set: [operator=mean_ratio]
    paper: {bern: 5.9, sulzberger: 82.34}
  - label: "FFDNet, FCM"
    method: ffdnet_fcm
    set: [operator=mean_ratio]
    paper: {bern: 17.58, sulzberger: 84.3}
  - label: "PCA-k-means"
    method: pca_kmeans
    set: [operator=mean_ratio]
    paper: {bern: 37.88, sulzberger: 90.85}
  - label: "FFDNet, PCA-k-means"
    method: ffdnet_kmeans
    set: [operator=mean_ratio, classifier=pca_kmeans]
    paper: {bern: 58.45, sulzberger: 91.56}
