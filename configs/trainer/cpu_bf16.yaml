# For processors with AVX512-BF16 or AMX; slower than trainer=cpu on others.
defaults:
  - cpu

precision: bf16-mixed
