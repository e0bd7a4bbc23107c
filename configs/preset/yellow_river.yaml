name: yellow_river
methods: {}
