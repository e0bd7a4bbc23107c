# @package _global_
# Xuan 2022, table 11: the radius, taken as both n1 and n2.
defaults:
  - override /preset: scene

dataset:
  scenes: [coastline]
rows:
  - label: "radius 1"
    method: srmr_msmrfcm
    set: [changed_radius=1, unchanged_radius=1]
    paper: {coastline: 85.88}
  - label: "radius 2"
    method: srmr_msmrfcm
    set: [changed_radius=2, unchanged_radius=2]
    paper: {coastline: 90.39}
  - label: "radius 3"
    method: srmr_msmrfcm
    set: [changed_radius=3, unchanged_radius=3]
    paper: {coastline: 91.88}
  - label: "radius 4"
    method: srmr_msmrfcm
    set: [changed_radius=4, unchanged_radius=4]
    paper: {coastline: 92.27}
  - label: "radius 5"
    method: srmr_msmrfcm
    set: [changed_radius=5, unchanged_radius=5]
    paper: {coastline: 80.98}
  - label: "radius 6"
    method: srmr_msmrfcm
    set: [changed_radius=6, unchanged_radius=6]
    paper: {coastline: 55.75}
