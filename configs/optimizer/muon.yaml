_target_: sarcd.training.muon.Muon
lr: ${sarcd.tuned:weights.optimizer.lr,0.002}
weight_decay: 0.02
