# No logs beside metrics.json.
tensorboard: null
