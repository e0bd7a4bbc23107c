_target_: sarcd.nets.DDNet
_partial_: true
