# @package _global_
# Gong 2014, tables I to III, and our departures one after another.
defaults:
  - override /preset: scene

dataset:
  scenes: [bern, ottawa, yellow_river]
rows:
  - label: "FCM"
    method: logratio_fcm
    paper: {bern: 74.64, ottawa: 89.35, yellow_river: 57.47}
  - label: "FCM, after 5 iterations of SRAD"
    method: logratio_fcm
    set: [+input_diffusion=5]
    paper: {bern: 74.64, ottawa: 89.35, yellow_river: 57.47}
  - label: "FLICM"
    method: flicm
    paper: {bern: 80.45, ottawa: 90.52, yellow_river: 76.95}
  - label: "RFLICM"
    method: rflicm
    paper: {bern: 81.32, ottawa: 90.75, yellow_river: 77.41}
  - label: "MRFFCM, literal"
    method: mrffcm
    preset: none
    set: [input_sigma=0, classifier.pooled_variance=false]
    paper: {bern: 84.13, ottawa: 91.51, yellow_river: 87.91}
  - label: "+ smoothed inputs"
    method: mrffcm
    preset: none
    set: [classifier.pooled_variance=false]
  - label: "+ pooled variance: our default"
    method: mrffcm
    preset: none
  - label: "+ matched gain"
    method: mrffcm
    preset: none
    set: [match_gain=true]
  - label: "ours, with presets"
    method: mrffcm
    paper: {bern: 84.13, ottawa: 91.51, yellow_river: 87.91}
