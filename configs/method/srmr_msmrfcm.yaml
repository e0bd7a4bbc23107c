# Xuan et al. 2022: ratio-mean-ratio, saliency, multi-scale morphology and FCM.
name: srmr_msmrfcm
_target_: sarcd.methods.srmr_msmrfcm.SrmrMsmrfcm
changed_radius: 1 # n1
unchanged_radius: 4 # n2
weights: [0.5, 0.35, 0.15] # alpha, beta, gamma
reconstruct: true # ours; false is the plain opening and closing of eqs. 14-19
widen: 4 # ours: pixels added around the salient region
power: 0.85 # ours: exponent before clustering
centre_prior: false # the paper has true (eq. 9)
match_gain: false
input_median: 1
input_mean: 1
input_sigma: 0.7 # ours
operator:
  _target_: sarcd.methods.operators.RatioMeanRatio
  size: 3
median: 1
classifier:
  _target_: sarcd.methods.classifiers.FuzzyCMeans
  fuzziness: 2.0
min_area: 0
