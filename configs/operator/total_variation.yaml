_target_: sarcd.methods.operators.TotalVariationRatio
weight: 0.2
iterations: 30
offset: 1.0
