_target_: sarcd.methods.pseudo_labels.HierarchicalFcm
scales: 5 # of Gabor features; 0 clusters the values themselves
orientations: 8
lower: 1.1
upper: 1.25
iterations: 100
