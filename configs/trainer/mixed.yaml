# One GPU in mixed precision. A card without bfloat16 gets float16.
defaults:
  - gpu

precision: bf16-mixed
