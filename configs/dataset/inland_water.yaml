scenes: [inland_water]
path: null
