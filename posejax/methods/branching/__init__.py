"""Deprecated: use `posejax.methods.multi_hypothesis`."""
