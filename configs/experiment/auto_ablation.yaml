# @package _global_
# auto, with one setting changed at a time.
views: 8
dataset:
  scenes: [bern, ottawa, sulzberger, farmland, yellow_river, coastline, inland_water, san_francisco, sendai, small_patches]
rows:
  - label: "auto"
    method: auto
  - label: "no gain matching"
    method: auto
    set: [match_gain=false]
  - label: "the network's log-ratio alone"
    method: auto
    set: [measured=0]
  - label: "no smoothing"
    method: auto
    set: [sigma=0]
  - label: "no rule for pictures: 1.5 dB"
    method: auto
    set: [min_change=1.5]
  - label: "5.5 dB, whatever lies nearby"
    method: auto
    set: [min_change=5.5]
  - label: "float32"
    method: auto
    set: [precision=float32]
  - label: "sensitivity 0.3"
    method: auto
    set: [sensitivity=0.3]
  - label: "sensitivity 0.7"
    method: auto
    set: [sensitivity=0.7]
