"""Flax networks. Nothing here knows about training."""
