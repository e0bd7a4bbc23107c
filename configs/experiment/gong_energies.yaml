# @package _global_
# Gong 2014, tables I to III: the four energies, read literally and with our presets.
defaults:
  - override /preset: scene

dataset:
  scenes: [bern, ottawa, yellow_river]
rows:
  - label: "MRFEM, literal"
    method: mrffcm
    preset: none
    set: [input_sigma=0, classifier.pooled_variance=false, classifier.energy=mrfem]
    paper: {bern: 24.36, ottawa: 81.33, yellow_river: 73.91}
  - label: "MRFSM, literal"
    method: mrffcm
    preset: none
    set: [input_sigma=0, classifier.pooled_variance=false, classifier.energy=mrfsm]
    paper: {bern: 75.76, ottawa: 88.33, yellow_river: 75.98}
  - label: "MRFN, literal"
    method: mrffcm
    preset: none
    set: [input_sigma=0, classifier.pooled_variance=false, classifier.energy=mrfn]
    paper: {bern: 54.71, ottawa: 89.29, yellow_river: 84.82}
  - label: "MRFFCM, literal"
    method: mrffcm
    preset: none
    set: [input_sigma=0, classifier.pooled_variance=false, classifier.energy=mrffcm]
    paper: {bern: 84.13, ottawa: 91.51, yellow_river: 87.91}
  - label: "MRFEM, ours"
    method: mrffcm
    set: [classifier.energy=mrfem]
    paper: {bern: 24.36, ottawa: 81.33, yellow_river: 73.91}
  - label: "MRFSM, ours"
    method: mrffcm
    set: [classifier.energy=mrfsm]
    paper: {bern: 75.76, ottawa: 88.33, yellow_river: 75.98}
  - label: "MRFN, ours"
    method: mrffcm
    set: [classifier.energy=mrfn]
    paper: {bern: 54.71, ottawa: 89.29, yellow_river: 84.82}
  - label: "MRFFCM, ours"
    method: mrffcm
    set: [classifier.energy=mrffcm]
    paper: {bern: 84.13, ottawa: 91.51, yellow_river: 87.91}
