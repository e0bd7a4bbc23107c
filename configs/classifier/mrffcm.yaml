_target_: sarcd.methods.spatial.Mrffcm
energy: mrffcm # or mrfem, mrfsm, mrfn
start: generalised # Kittler-Illingworth's class model; or gaussian, or otsu (ours)
pooled_variance: true # ours; the paper gives each class its own
segments: 30 # R; null uses the exact beta
tolerance: 0.0001 # delta, for each pixel
iterations: 30
