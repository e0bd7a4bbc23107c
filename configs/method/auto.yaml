# The default: one setting for every scene, and an empty map when nothing changed.
name: auto
_target_: sarcd.methods.auto.Auto
sensitivity: 0.5 # 0 to 1; pixels with a confidence above 1 - sensitivity are marked
min_change: null # dB; regions with a smaller step are not marked. null is 1.5, and more for 8-bit pictures
min_area: 0 # regions of fewer pixels are dropped
weights: null # a checkpoint or exported weights; null uses the shipped ones
match_gain: true # take a wide, gentle difference in brightness for rain or calibration
measured: 0.4 # share of the measured log-ratio beside the network's
sigma: 0.75 # pixels; smooths the outlines
precision: auto # 16 bits where the processor has them; or float32
screen: true # skip ground where nothing could be marked
decision:
  significance: 5.0 # deviations of the local noise by which a region's mean must stand out, at some size
  edge: 0.45 # a region's outline, as a share of its peak
  # The keys from here on are accepted, and have no effect.
  floor_db: null
  speckle: null
  confirmed: null
  ceiling_db: null
  core: null
  wide: null
  wide_db: null
  smoothing: null
  dark: null
