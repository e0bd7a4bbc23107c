name: bern
methods: {}
