# What experiment=smoke shrinks, for each model.
model:
  spec: { depth: 4, channels: 16 }
data:
  scenes: 2
