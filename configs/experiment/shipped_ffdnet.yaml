# @package _global_
# sarcd train experiment=shipped_ffdnet makes checkpoints/ffdnet.pt from scratch.
defaults:
  - override /model: ffdnet
  - override /trainer: cpu_bf16

trainer:
  max_steps: 14000
