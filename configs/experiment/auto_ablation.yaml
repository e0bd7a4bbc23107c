# @package _global_
# auto, with one part changed at a time.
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
  - label: "the measured log-ratio alone"
    method: auto
    set: [measured=1]
  - label: "no smoothing"
    method: auto
    set: [sigma=0]
  - label: "outlines not smoothed by the noise"
    method: auto
    set: [decision.smoothing=0]
  - label: "significance alone, no floor"
    method: auto
    set: [decision.speckle=0]
  - label: "no regard for stronger change nearby"
    method: auto
    set: [decision.core=0]
  - label: "no rule for wide regions"
    method: auto
    set: [decision.wide=0]
  - label: "float32"
    method: auto
    set: [precision=float32]
  - label: "sensitivity 0.3"
    method: auto
    set: [sensitivity=0.3]
  - label: "sensitivity 0.7"
    method: auto
    set: [sensitivity=0.7]
