# @package _global_
# sarcd train experiment=smoke: a tiny network for a few seconds, to check an installation.
# The networks' sizes are in the group tiny.
data:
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
