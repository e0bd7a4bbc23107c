# @package _global_
# sarcd train experiment=shipped_floodnet makes checkpoints/floodnet.pt from scratch.
defaults:
  - override /model: floodnet
  - override /trainer: cpu_bf16

trainer:
  max_steps: 12000
