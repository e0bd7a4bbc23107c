_target_: sarcd.methods.operators.TotalVariationRatio
weight: 0.6
iterations: 30
offset: 10.0
