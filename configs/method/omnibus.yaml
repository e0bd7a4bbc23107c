# Conradsen et al. 2016: a test of each pixel over all dates, at a chosen false-alarm rate.
name: omnibus
_target_: sarcd.methods.omnibus.Omnibus
level: 0.001 # the share of unchanged pixels that is marked
looks: null # null estimates them from the ratios of the dates
min_area: 0
