"""Metrics, the test loop, tables and figures."""
