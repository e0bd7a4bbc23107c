# Two CPU processes, to try distributed training without a GPU.
defaults:
  - cpu

devices: 2
strategy: ddp
