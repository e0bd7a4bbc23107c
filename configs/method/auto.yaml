# The default: one setting for every scene, and an empty map when nothing changed.
name: auto
_target_: sarcd.methods.auto.Auto
sensitivity: 0.5 # 0 to 1; pixels with a confidence above 1 - sensitivity are marked
min_change: 1.5 # dB; regions with a smaller step are not marked
min_area: 0 # regions of fewer pixels are dropped
weights: null # a checkpoint or exported weights; null uses the shipped ones
match_gain: true # take a wide, gentle difference in brightness for rain or calibration
measured: 0.71 # share of the measured log-ratio beside the network's
sigma: 0.85
precision: auto # 16 bits where the processor has them; or float32
screen: true # skip ground where nothing could be marked
decision:
  significance: 3.75 # deviations of the local noise by which a region must stand out somewhere
  floor_db: 0.8 # it must also reach this,
  speckle: 3.4 # plus this many deviations of the ratio over 4 pixels,
  confirmed: 0.65 # times this for a second polarisation, and again for earlier dates,
  ceiling_db: 6.8 # but never more than this
  edge: 0.43 # a region's outline, as a share of its own or of stronger change within 96 pixels
  core: 0.62 # the share of such stronger change that it must reach,
  wide: 15 # unless it is this many pixels across (0 turns that off)
  wide_db: 3.0 # and this strong
  smoothing: 1.6 # how much the noise smooths outlines
  dark: 0.37 # damps ratios on ground much darker than its surroundings
