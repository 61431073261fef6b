"""Environments for reinforcement learning, as pure functions."""
