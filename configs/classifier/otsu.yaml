_target_: sarcd.methods.classifiers.Otsu
