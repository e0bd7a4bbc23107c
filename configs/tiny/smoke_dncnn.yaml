model:
  network: { depth: 4, channels: 16 }
data:
  scenes: 2
