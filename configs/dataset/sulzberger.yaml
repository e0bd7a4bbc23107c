scenes: [sulzberger]
path: null
