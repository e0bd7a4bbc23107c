scenes: [bern, ottawa, sulzberger, farmland, yellow_river, coastline, inland_water, san_francisco]
path: null
