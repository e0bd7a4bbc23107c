_target_: sarcd.methods.operators.MeanRatio
size: 3
