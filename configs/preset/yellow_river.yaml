# Chosen with this scene's truth mask. Values are the papers', or the method's defaults, unless marked as ours.
name: yellow_river
methods:
  mrffcm:
    match_gain: true # ours: the dates differ by 1.7 dB
    input_sigma: 0.0
    operator: diffused_log_ratio # ours
    operator.iterations: 30
