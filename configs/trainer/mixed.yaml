# One GPU in mixed precision. Before Ampere, add trainer.precision=16-mixed.
defaults:
  - gpu

precision: bf16-mixed
