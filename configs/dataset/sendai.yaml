scenes: [sendai]
path: null
