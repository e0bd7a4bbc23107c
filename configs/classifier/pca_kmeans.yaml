_target_: sarcd.methods.spatial.PcaKMeans
size: 3
components: 3
seed: 0
