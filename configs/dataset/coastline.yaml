scenes: [coastline]
path: null
