# @package _global_
# sarcd train experiment=shipped_changenet makes checkpoints/changenet.pt from scratch.
defaults:
  - override /model: changenet
  - override /trainer: cpu_bf16

trainer:
  max_steps: 20000
