# Every GPU of the machine. The batch size is that of one process.
defaults:
  - mixed

devices: auto
num_nodes: 1
strategy: ddp
sync_batchnorm: true
