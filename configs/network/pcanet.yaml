_target_: sarcd.nets.PCANet
_partial_: true
filters: 8
size: 5
cost: 1.0
