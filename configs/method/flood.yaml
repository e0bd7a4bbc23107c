# Floods: ground that was not open water and now is.
name: flood
_target_: sarcd.methods.flood.Flood
sensitivity: 0.5 # 0 to 1; pixels with a confidence above 1 - sensitivity are marked
min_change: 0.0 # dB; less darkening than this is not marked
min_area: 0 # regions of fewer pixels are dropped
weights: null # a checkpoint or exported weights of model=floodnet; null uses the shipped ones
precision: auto # bfloat16 where the processor has it; or float32
