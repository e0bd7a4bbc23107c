name: coastline
methods: {}
