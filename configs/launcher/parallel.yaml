# @package _global_
# Runs the jobs of a sweep side by side on this machine. Needs the extra "sweeps".
defaults:
  - override /hydra/launcher: joblib

hydra:
  launcher:
    n_jobs: 2
