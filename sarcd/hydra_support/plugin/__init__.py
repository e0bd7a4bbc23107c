"""sarcd's Optuna sweeper. It is installed as ``hydra_plugins.sarcd_search``, the only namespace that Hydra accepts."""

from sarcd.hydra_support.search import Search


class OptunaSweeper(Search):
    pass
