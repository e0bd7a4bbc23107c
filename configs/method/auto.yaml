# The default: one setting for every scene, and an empty map when nothing changed.
name: auto
_target_: sarcd.methods.auto.Auto
sensitivity: 0.5 # 0 to 1; pixels with a confidence above 1 - sensitivity are marked
min_area: 0 # regions of fewer pixels are dropped
weights: null # a checkpoint or exported weights; null uses the shipped ones
match_gain: true # take an overall difference in brightness for calibration
measured: 0.5 # share of the measured log-ratio beside the network's
sigma: 1.1
precision: auto # bfloat16 where the processor has it; or float32
decision:
  edge: 0.35 # a region's outline, as a share of the scene's strong change
  core: 0.8 # what a region must reach somewhere
  wide: 15 # or it is a clear change this many pixels across; 0 turns that off
