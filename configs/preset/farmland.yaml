name: farmland
methods: {}
