_target_: sarcd.methods.spatial.Flicm
reformulated: false
iterations: 40
tolerance: 0.0001
