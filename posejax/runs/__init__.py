"""`fit` and `evaluate`, and the run folder in which they keep their work."""
