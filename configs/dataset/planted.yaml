# Discs of known step, planted in real series. Your own: dataset.path=DIR, which holds one place or a folder for each.
scenes: [land_1, land_2, land_3, land_4]
path: null
planted:
  steps: [2, 3, 4, 6] # dB, darker and brighter in turn
  radii: [2, 4, 12] # pixels
  dates: [2, 20] # the first and last date to plant in, counted from 1
  max_days: 12 # a date is used if the one before it is at most this much older
  history: 0 # how many dates before the pair the method gets
  seed: 0
