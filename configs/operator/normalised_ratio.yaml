_target_: sarcd.methods.operators.NormalisedRatio
