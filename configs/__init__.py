"""Hydra configs, installed as sarcd.configs."""

import sarcd.hydra_support.resolvers  # noqa: F401
