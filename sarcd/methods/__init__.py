"""Change detection methods: survey, score, decide."""
