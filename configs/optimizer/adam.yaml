# The optimiser of Wu et al. 2023.
_target_: torch.optim.Adam
lr: 0.001
