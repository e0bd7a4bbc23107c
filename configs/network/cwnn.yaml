_target_: sarcd.nets.CWNN
_partial_: true
