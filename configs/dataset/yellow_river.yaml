scenes: [yellow_river]
path: null
