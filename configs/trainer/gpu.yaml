defaults:
  - cpu

accelerator: gpu
benchmark: true
