"""Shipped weights, installed as sarcd.checkpoints."""
