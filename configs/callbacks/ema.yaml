ema:
  _target_: sarcd.training.averaging.Ema
  decay: 0.999
