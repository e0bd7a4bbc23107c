# Chosen with this scene's truth mask. Values are the papers', or the method's defaults, unless marked as ours.
name: ottawa
methods:
  morph_kmeans:
    elements: [[line, 2, 0], [line, 2, 90], [line, 3, 0], [line, 3, 90]]
    alpha: 1.1
    shared_range: false
  mrffcm:
    match_gain: true # ours
  mwp_ssim:
    dynamic_range: 4080 # ours
    classifier:
      share: 0.45 # ours
  srmr_msmrfcm:
    weights: [0.57, 0.32, 0.08]
    changed_radius: 1
    unchanged_radius: 1
    match_gain: true # ours
    power: 0.7 # ours
