# @package _global_
# sarcd eval -m search=liu_alpha: Optuna maximises the mean kappa. Needs the extra "sweeps".
defaults:
  - override /method: morph_kmeans
  - override /hydra/sweeper: optuna

hydra:
  sweeper:
    direction: maximize
    n_trials: 20
    n_jobs: 1
    sampler:
      seed: 0
    params:
      method.alpha: interval(0, 1.5)
