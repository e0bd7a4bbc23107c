_target_: sarcd.methods.operators.NeighbourhoodRatio
size: 3
