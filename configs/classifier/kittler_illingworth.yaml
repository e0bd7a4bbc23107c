_target_: sarcd.methods.classifiers.KittlerIllingworth
model: gaussian # or generalised
