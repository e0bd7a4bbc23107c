# Needs the extra "wandb".
wandb:
  _target_: lightning.pytorch.loggers.WandbLogger
  save_dir: "{out}"
  project: sarcd
  name: null
  offline: false
