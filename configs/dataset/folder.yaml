# Your own pairs: dataset.path=DIR, laid out as DIR/<name>/{before,after,truth}.*
scenes: []
path: null
pooled: false # true scores them over all their pixels together, as tiles of one set
part: all # or even or odd: every other pair, counted from 0
