_target_: sarcd.methods.classifiers.KMeans
seed: 0
