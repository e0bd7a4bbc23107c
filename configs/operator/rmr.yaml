_target_: sarcd.methods.operators.RatioMeanRatio
size: 3
