"""Runs a method over a pair: tiles, halos, workers."""
