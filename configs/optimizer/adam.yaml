# The optimiser of Wu et al. 2023.
_target_: torch.optim.Adam
lr: ${sarcd.tuned:weights.optimizer.lr,0.001}
