"""Hydra configs, installed as sarcd.configs."""
