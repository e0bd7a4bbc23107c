# @package _global_
# sarcd train experiment=smoke: a tiny FFDNet for a few seconds, to check an installation.
model:
  spec:
    depth: 4
    channels: 16
data:
  scenes: 2
  batch_size: 4
  patch: 32
  validation_batches: 2
optimizer:
  lr: 0.01
trainer:
  max_steps: 60
  val_check_interval: 20
  log_every_n_steps: 10
checkpoint_every: 20
