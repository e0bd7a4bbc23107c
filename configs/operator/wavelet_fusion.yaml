_target_: sarcd.methods.operators.WaveletFusion
size: 3
levels: 2
weight: 0.5
span: 2.0
