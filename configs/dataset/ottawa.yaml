scenes: [ottawa]
path: null
