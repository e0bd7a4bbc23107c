_target_: sarcd.methods.operators.DiffusedLogRatio
iterations: 5
offset: 1.0
