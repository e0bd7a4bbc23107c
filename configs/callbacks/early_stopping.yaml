early_stopping:
  _target_: lightning.pytorch.callbacks.EarlyStopping
  monitor: "{monitor}"
  mode: "{mode}"
  patience: 5 # validations without a better figure
  min_delta: 0.0
