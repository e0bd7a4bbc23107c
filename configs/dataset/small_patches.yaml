scenes: [small_patches]
path: null
