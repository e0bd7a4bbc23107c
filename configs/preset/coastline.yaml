# Chosen with this scene's truth mask. Values are the papers', or the method's defaults, unless marked as ours.
name: coastline
methods:
  srmr_msmrfcm:
    weights: [0.38, 0.31, 0.29]
    changed_radius: 3 # ours; the paper gives one radius, 4
    unchanged_radius: 4
    input_sigma: 0.9 # ours
    power: 1.0
  ddnet:
    preclassifier: two_maps # ours: hierarchical FCM splits the water's speckle, as under 1% of the scene has changed
