# @package _global_
# The methods that the papers compare with, beside what Xuan 2022 and Liu 2019 print for them. Sweep it over seed=0,1,2.
defaults:
  - override /preset: scene

dataset:
  scenes: [bern, ottawa, farmland, coastline, inland_water]
rows:
  - label: "pcanet"
    method: pcanet
    paper: {bern: 74.21, ottawa: 92.97, farmland: 84.77, coastline: 11.27, inland_water: 71.01}
  - label: "cwnn"
    method: cwnn
    paper: {bern: 85.28, ottawa: 93.75, farmland: 88.93, coastline: 13.94, inland_water: 79.73}
  - label: "ddnet"
    method: ddnet
    paper: {bern: 84.98, ottawa: 93.65, farmland: 88.40, coastline: 87.52, inland_water: 78.63}
  - label: "rusacd"
    method: rusacd
    paper: {bern: 82.57, ottawa: 93.66, farmland: 86.98, coastline: 88.92, inland_water: 76.58}
  - label: "msapnet"
    method: msapnet
    paper: {bern: 87.56, ottawa: 89.79, farmland: 90.87, coastline: 29.33, inland_water: 81.04}
  - label: "tv_kmeans"
    method: tv_kmeans
    paper: {bern: 87.41, ottawa: 92.14}
  - label: "dwt_flicm"
    method: dwt_flicm
    paper: {bern: 85.70, ottawa: 93.01}
