_target_: sarcd.methods.pseudo_labels.TwoMaps
biases: [0.3, -0.2]
scales: 6
orientations: 12
anchoring: 0.35 # ours; their update is not published, and its constant is 0.5
extremes: 200
