defaults:
  - _self_
  - method: auto
  - dataset: all
  - preset: none # a scene's name, or "scene" for each scene's own
  - operator: null # replaces the method's
  - classifier: null # replaces the method's
  - experiment: null
  - search: null
  - launcher: null

out: outputs/eval/${now:%Y-%m-%d_%H-%M-%S}
ckpt: null # a Lightning checkpoint or exported weights for the method's network
steps: false # also save the intermediate images
views: 1 # up to 8: also score each pair turned and cropped, and report the mean and range
rows: [] # an experiment's table: each row has a label, a method, and optionally set, preset and paper

# As the flags of sarcd detect.
device: auto
scale: auto
band: null
nodata: null
register: false
tile: null
only: null

hydra:
  run:
    dir: ${out}
  sweep:
    dir: ${out}
  job:
    name: eval
    chdir: false
  help:
    app_name: sarcd eval
  callbacks:
    rank:
      _target_: sarcd.evaluation.sweep.RankSweep
