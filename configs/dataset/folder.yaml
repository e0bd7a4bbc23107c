# Your own pairs: dataset.path=DIR, laid out as DIR/<name>/{before,after,truth}.*
scenes: []
path: null
