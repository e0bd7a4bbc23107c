# @package _global_
# Gong 2014, figure 9: R, the number of segments that beta is fitted on.
defaults:
  - override /preset: scene

dataset:
  scenes: [bern, ottawa, yellow_river]
rows:
  - label: "R 10"
    method: mrffcm
    set: [classifier.segments=10]
  - label: "R 20"
    method: mrffcm
    set: [classifier.segments=20]
  - label: "R 30"
    method: mrffcm
    set: [classifier.segments=30]
    paper: {bern: 84.13, ottawa: 91.51, yellow_river: 87.91}
  - label: "R 50"
    method: mrffcm
    set: [classifier.segments=50]
  - label: "R 100"
    method: mrffcm
    set: [classifier.segments=100]
  - label: "exact beta"
    method: mrffcm
    set: [classifier.segments=null]
