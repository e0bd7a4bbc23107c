defaults:
  - sampler: tpe

_target_: hydra_plugins.sarcd_search.OptunaSweeper
direction: minimize
n_trials: 20 # in all: the same out= again goes on until there are this many
n_jobs: 2
storage: null # a database URL; null is search.db in the sweep's folder
study_name: null
params: null # key: interval(A, B), tag(log, interval(A, B)), range(A, B) or choice(A, B)
