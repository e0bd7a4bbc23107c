defaults:
  - _self_
  - method: auto
  - dataset: all
  - preset: none # a scene's name, or "scene" for each scene's own
  - operator: null # replaces the method's
  - classifier: null # replaces the method's
  - preclassifier: null # replaces a self-training method's
  - network: null # likewise
  - experiment: null
  - search: null
  - launcher: null

task: change # or despeckle, which scores the network in ckpt
out: outputs/eval/${now:%Y-%m-%d_%H-%M-%S_%f}
ckpt: null # a Lightning checkpoint or exported weights for the method's network
trust_code: false # true loads weights that name a class from outside sarcd
seed: null # for every seed of the method; a sweep over it gives means and deviations
maps: null # a folder of another program's maps, named as the scenes are; or a list of such folders
steps: false # also save the intermediate images
views: 1 # up to 8: also score each pair turned and cropped, and report the mean and range
rows: [] # an experiment's table: each row has a label, a method, and optionally set, preset and paper

# For task=despeckle.
looks: [1, 4] # of the speckle that is put on clean images
clean: null # whether the images are clean; null takes pictures in one folder for that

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
