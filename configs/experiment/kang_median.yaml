# @package _global_
# Kang and Baek 2021, tables 1, 2, 4 and 5: before and after the median. Their Bern is a larger crop.
defaults:
  - override /preset: scene

dataset:
  scenes: [bern, ottawa]
rows:
  - label: "literal: D 255, Otsu after the gamma step"
    method: mwp_ssim
    set: [dynamic_range=255, classifier=otsu]
    paper: {bern: 84.8, ottawa: 82.8}
  - label: "our D, Otsu after the gamma step"
    method: mwp_ssim
    set: [classifier=otsu]
  - label: "our D, Otsu without the gamma step"
    method: mwp_ssim
    set: [classifier=otsu, order=1]
  - label: "ours, before the median"
    method: mwp_ssim
    set: [median=1]
    paper: {bern: 79.4, ottawa: 79.6}
  - label: "ours, after the median"
    method: mwp_ssim
    paper: {bern: 84.8, ottawa: 82.8}
