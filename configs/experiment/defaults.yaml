# @package _global_
# Every method at its defaults on every scene.
dataset:
  scenes: [bern, ottawa, sulzberger, farmland, yellow_river, coastline, inland_water, san_francisco]
rows:
  - label: "auto"
    method: auto
  - label: "srmr_msmrfcm"
    method: srmr_msmrfcm
  - label: "ffdnet_kmeans"
    method: ffdnet_kmeans
  - label: "ffdnet_fcm"
    method: ffdnet_fcm
  - label: "mwp_ssim"
    method: mwp_ssim
  - label: "mrffcm"
    method: mrffcm
  - label: "morph_kmeans"
    method: morph_kmeans
  - label: "pcanet"
    method: pcanet
  - label: "cwnn"
    method: cwnn
  - label: "ddnet"
    method: ddnet
  - label: "rusacd"
    method: rusacd
  - label: "msapnet"
    method: msapnet
  - label: "tv_kmeans"
    method: tv_kmeans
  - label: "dwt_flicm"
    method: dwt_flicm
  - label: "flicm"
    method: flicm
  - label: "rflicm"
    method: rflicm
  - label: "pca_kmeans"
    method: pca_kmeans
  - label: "logratio_kmeans"
    method: logratio_kmeans
  - label: "logratio_fcm"
    method: logratio_fcm
