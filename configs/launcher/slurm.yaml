# @package _global_
# Submits each job of a sweep to Slurm. Needs the extra "sweeps"; set hydra.launcher.partition for your cluster.
defaults:
  - override /hydra/launcher: submitit_slurm

hydra:
  launcher:
    timeout_min: 240
    max_num_timeout: 20 # a job that times out is requeued, and resumes from its last checkpoint
    nodes: ${oc.select:trainer.num_nodes,1}
    gpus_per_node: ${sarcd.gpus:${oc.select:trainer.accelerator,gpu},${oc.select:trainer.devices,1}}
    tasks_per_node: ${sarcd.tasks:${oc.select:trainer.devices,1},${.gpus_per_node}} # one for each device
    cpus_per_task: 8
    mem_gb: 32
    array_parallelism: 16
