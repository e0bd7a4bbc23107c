# What replaces the defaults when fine-tuning. A key that you set keeps your value.
series: # with data.series=
  init: shipped
  trainer: { max_steps: 300, val_check_interval: 100 }
weights: # with init=
  optimizer: { lr: 5.0e-5 }
  model: { module: { freeze_norm_at: 0 } } # a small batch's statistics would wreck the trained ones
