_target_: sarcd.methods.operators.LogRatio
offset: 1.0
