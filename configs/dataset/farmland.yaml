scenes: [farmland]
path: null
