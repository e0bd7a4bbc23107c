_target_: sarcd.methods.spatial.Flicm
reformulated: true
iterations: 40
tolerance: 0.0001
