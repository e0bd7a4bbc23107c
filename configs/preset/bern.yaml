# Chosen with this scene's truth mask. Values are the papers', or the method's defaults, unless marked as ours.
name: bern
methods:
  morph_kmeans:
    elements: [[line, 2, -45], [line, 2, -30], [line, 2, 45], [line, 2, 30]]
    alpha: 0.8
    shared_range: false
  mrffcm:
    input_sigma: 1.0 # ours
  mwp_ssim:
    dynamic_range: 5100 # ours
  srmr_msmrfcm:
    weights: [0.5, 0.4, 0.1]
    changed_radius: 1
    input_sigma: 0.0
    power: 0.85 # ours
  ffdnet_kmeans: &ffdnet
    looks: 2.5 # ours; the paper gives no level
  ffdnet_fcm: *ffdnet
