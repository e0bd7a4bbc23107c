_target_: sarcd.methods.classifiers.Manual
threshold: 1.0 # in the units of the score
