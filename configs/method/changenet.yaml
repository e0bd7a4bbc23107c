# The change network's own map, without auto's tests: for a network trained on your labelled pairs, or of your own.
name: changenet
_target_: sarcd.methods.changenet.NetworkMap
weights: null # a checkpoint or exported weights; null uses the shipped ones
sensitivity: 0.5 # 0 to 1; pixels with a probability above 1 - sensitivity are marked
precision: auto # 16 bits where the processor has them; or float32
min_area: 0
