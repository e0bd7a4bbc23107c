"""Simulated pairs with two polarisations, for training the change and flood networks."""
