model:
  network: { channels: 8, scales: 3, blocks: 1 }
data:
  scenes: 2
