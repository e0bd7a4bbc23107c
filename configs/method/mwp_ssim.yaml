# Kang and Baek 2021: multi-window SSIM and gamma correction.
name: mwp_ssim
_target_: sarcd.methods.mwp_ssim.MwpSsim
windows: [1, 3, 5, 7]
dynamic_range: 6120 # ours; the paper's D would be 255
order: null # p; null solves eq. 9
median: 3
classifier:
  _target_: sarcd.methods.mwp_ssim.ChangedLevel # ours; the paper names no threshold
  share: 0.5
min_area: 0
