defaults:
  - _self_
  - trainer: cpu
  - optimizer: muon
  - model: ffdnet
  - experiment: null
  - search: null
  - launcher: null

out: outputs/train/${now:%Y-%m-%d_%H-%M-%S} # the same run in the same folder resumes from its last checkpoint
seed: 0
ckpt: null # a checkpoint to resume from
init: null # weights to fine-tune: a file of ours, KAIR's ffdnet_gray.pth, or "shipped"
pairs: null # a folder of labelled pairs, scored at each validation and never trained on
checkpoint_every: 1000
schedule: [[0.3, 1.0], [1.0, 0.0]] # (share of the steps, factor on the learning rate), joined by straight lines

# What replaces the defaults when fine-tuning, unless you set the key.
fine_tune:
  series: # with data.series=
    init: shipped
    trainer: { max_steps: 300, val_check_interval: 100 }
  weights: # with init=
    optimizer: { lr: 5.0e-5 }
    model: { module: { freeze_norm_at: 0 } } # a small batch's statistics would wreck the trained ones

hydra:
  output_subdir: null # written by the run itself, once it knows that the folder is its own
  run:
    dir: ${out}
  sweep:
    dir: ${out}
  job:
    name: train
    chdir: false
  help:
    app_name: sarcd train
