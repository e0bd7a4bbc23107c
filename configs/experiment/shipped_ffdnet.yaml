# @package _global_
# sarcd train experiment=shipped_ffdnet makes checkpoints/ffdnet.pt from scratch.
defaults:
  - override /model: ffdnet
  - override /trainer: cpu_bf16

schedule: [[0.15, 1.0], [1.0, 0.0]]
trainer:
  max_steps: 30000
