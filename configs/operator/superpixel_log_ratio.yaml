_target_: sarcd.methods.superpixels.SuperpixelLogRatio
sizes: [32, 14, 10, 7] # pixels across: 100 to 2,000 superpixels in a benchmark scene
own: 0.33
compactness: 0.3
offset: 1.0
