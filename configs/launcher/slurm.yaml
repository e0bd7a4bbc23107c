# @package _global_
# Submits each job of a sweep to Slurm. Needs the extra "sweeps"; set hydra.launcher.partition for your cluster.
defaults:
  - override /hydra/launcher: submitit_slurm

hydra:
  launcher:
    timeout_min: 240
    gpus_per_node: 1
    cpus_per_task: 8
    mem_gb: 32
    array_parallelism: 16
