scenes: [san_francisco]
path: null
