# @package _global_
# Xuan 2022, table 2: difference operators under FCM.
defaults:
  - override /preset: scene

dataset:
  scenes: [ottawa]
rows:
  - label: "R"
    method: logratio_fcm
    set: [operator=normalised_ratio]
    paper: {ottawa: 89.29}
  - label: "MR"
    method: logratio_fcm
    set: [operator=mean_ratio]
    paper: {ottawa: 91.66}
  - label: "RMR"
    method: logratio_fcm
    set: [operator=rmr]
    paper: {ottawa: 94.87}
  - label: "neighbourhood ratio"
    method: logratio_fcm
    set: [operator=neighbourhood_ratio]
  - label: "MSMR"
    method: srmr_msmrfcm
    paper: {ottawa: 95.69}
