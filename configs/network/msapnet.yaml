_target_: sarcd.nets.MSAPNet
_partial_: true
width: 12
scales: [1, 3, 5, 7]
