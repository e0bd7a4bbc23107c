# Fine-tune with the defaults for training from scratch.
series: {}
weights: {}
