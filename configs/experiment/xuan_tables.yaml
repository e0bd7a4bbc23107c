# @package _global_
# Xuan 2022, tables 3 to 7, and ours without each departure. The literal row keeps the presets' radii.
defaults:
  - override /preset: scene

dataset:
  scenes: [bern, ottawa, farmland, coastline, inland_water]
rows:
  - label: "FCM"
    method: logratio_fcm
    paper: {bern: 80.92, ottawa: 88.74, farmland: 70.39, coastline: 5.87, inland_water: 64.63}
  - label: "FCM, after 12 iterations of SRAD"
    method: logratio_fcm
    set: [+input_diffusion=12]
    paper: {bern: 80.92, ottawa: 88.74, farmland: 70.39, coastline: 5.87, inland_water: 64.63}
  - label: "FLICM"
    method: flicm
    paper: {bern: 84.87, ottawa: 94.49, farmland: 82.76, coastline: 71.43, inland_water: 72.84}
  - label: "PCA-k-means"
    method: pca_kmeans
    paper: {bern: 86.74, ottawa: 90.57, farmland: 83.37, coastline: 4.28, inland_water: 78.09}
  - label: "literal"
    method: srmr_msmrfcm
    set: [input_sigma=0, input_median=1, match_gain=false, widen=0, power=1, reconstruct=false, centre_prior=true]
    paper: {bern: 87.67, ottawa: 95.69, farmland: 91.35, coastline: 92.27, inland_water: 79.72}
  - label: "ours"
    method: srmr_msmrfcm
    paper: {bern: 87.67, ottawa: 95.69, farmland: 91.35, coastline: 92.27, inland_water: 79.72}
  - label: "ours, unfiltered inputs"
    method: srmr_msmrfcm
    set: [input_sigma=0, input_median=1]
  - label: "ours, gain not matched"
    method: srmr_msmrfcm
    set: [match_gain=false]
  - label: "ours, region not widened"
    method: srmr_msmrfcm
    set: [widen=0]
  - label: "ours, no exponent"
    method: srmr_msmrfcm
    set: [power=1]
  - label: "ours, plain opening and closing"
    method: srmr_msmrfcm
    set: [reconstruct=false]
  - label: "ours, with the centre prior"
    method: srmr_msmrfcm
    set: [centre_prior=true]
