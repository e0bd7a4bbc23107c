name: ottawa
methods: {}
