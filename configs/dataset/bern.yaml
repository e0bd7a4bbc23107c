scenes: [bern]
path: null
