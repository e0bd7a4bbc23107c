# @package _global_
# Xuan 2022, table 9: classifiers. The manual threshold is ours.
defaults:
  - override /preset: scene

dataset:
  scenes: [ottawa]
rows:
  - label: "threshold 0.38"
    method: srmr_msmrfcm
    set: [classifier=manual, classifier.threshold=0.38]
    paper: {ottawa: 95.51}
  - label: "Otsu"
    method: srmr_msmrfcm
    set: [classifier=otsu]
    paper: {ottawa: 95.6}
  - label: "k-means"
    method: srmr_msmrfcm
    set: [classifier=kmeans]
    paper: {ottawa: 95.67}
  - label: "FCM"
    method: srmr_msmrfcm
    set: [classifier=fcm]
    paper: {ottawa: 95.69}
  - label: "Kittler-Illingworth"
    method: srmr_msmrfcm
    set: [classifier=kittler_illingworth]
