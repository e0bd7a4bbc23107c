"""Real data: where the benchmark scenes and users' pairs lie, and fetching them."""
