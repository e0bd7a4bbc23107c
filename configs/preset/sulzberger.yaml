name: sulzberger
methods: {}
