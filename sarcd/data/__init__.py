"""The benchmark registry and the simulators."""
