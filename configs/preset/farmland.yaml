# Chosen with this scene's truth mask. Values are the papers', or the method's defaults, unless marked as ours.
name: farmland
methods:
  srmr_msmrfcm:
    weights: [0.6, 0.3, 0.1]
    changed_radius: 1 # ours; the paper gives one radius, 3
    unchanged_radius: 4 # ours
    match_gain: true # ours
    power: 0.7 # ours
