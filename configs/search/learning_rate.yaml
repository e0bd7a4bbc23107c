# @package _global_
# sarcd train -m search=learning_rate: Optuna betters the figure that monitor= names. Needs the extra "sweeps".
defaults:
  - override /hydra/sweeper: optuna

hydra:
  sweeper:
    direction: maximize
    n_trials: 20
    n_jobs: 1
    sampler:
      seed: 0
    params:
      optimizer.lr: tag(log, interval(0.0002, 0.01))
