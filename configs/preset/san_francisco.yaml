name: san_francisco
methods: {}
