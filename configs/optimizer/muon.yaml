_target_: sarcd.training.muon.Muon
lr: 0.002
weight_decay: 0.02
