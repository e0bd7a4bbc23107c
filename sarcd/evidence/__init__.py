"""The parts that ``auto``, ``flood`` and series are built from. Levels and steps are in log amplitude."""
