name: inland_water
methods: {}
