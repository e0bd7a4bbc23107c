# Clean images for task=despeckle, in SARCD_DATA/set12.
scenes: [set12]
path: null
