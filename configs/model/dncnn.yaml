# @package _global_
# DnCNN (Zhang et al. 2017) as the despeckler. No weights come with it.
defaults:
  - ffdnet

model:
  network:
    _target_: sarcd.nets.DnCNN
    depth: 17
    channels: 64
