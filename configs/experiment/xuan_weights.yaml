# @package _global_
# Xuan 2022, table 10 and figure 17: the weights of the three scales.
defaults:
  - override /preset: scene

dataset:
  scenes: [bern, ottawa, farmland, coastline, inland_water]
rows:
  - label: "A: quarter size"
    method: srmr_msmrfcm
    set: ["weights=[0,0,1]"]
    paper: {ottawa: 89.89}
  - label: "B: half size"
    method: srmr_msmrfcm
    set: ["weights=[0,1,0]"]
    paper: {ottawa: 92.59}
  - label: "C: full size"
    method: srmr_msmrfcm
    set: ["weights=[1,0,0]"]
    paper: {ottawa: 94.6}
  - label: "D: equal"
    method: srmr_msmrfcm
    set: ["weights=[0.3333,0.3333,0.3333]"]
    paper: {ottawa: 94.43}
  - label: "E: the paper's"
    method: srmr_msmrfcm
    paper: {bern: 87.67, ottawa: 95.69, farmland: 91.35, coastline: 92.27, inland_water: 79.72}
