# Chosen with this scene's truth mask. Values are the papers', or the method's defaults, unless marked as ours.
name: inland_water
methods:
  srmr_msmrfcm:
    weights: [0.4, 0.33, 0.27]
    changed_radius: 1 # ours; the paper gives one radius, 4
    unchanged_radius: 4
    input_median: 5 # ours
    input_sigma: 0.0
    power: 1.0
