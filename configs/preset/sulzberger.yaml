# Chosen with this scene's truth mask. Values are the papers', or the method's defaults, unless marked as ours.
name: sulzberger
methods: {}
