# Baseline for floods: darker by Otsu on the difference, and dark by Otsu on the after image.
name: flood_otsu
_target_: sarcd.methods.flood_otsu.FloodOtsu
sigma: 2.0
min_area: 0
