# @package _global_
# A despeckler like DRUNet (Zhang et al. 2021), at half its width. No weights come with it.
defaults:
  - ffdnet

model:
  network:
    _target_: sarcd.nets.DRUNet
    channels: 32
    scales: 4
    blocks: 4
