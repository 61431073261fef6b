"""Training and using a branching network: what the sampler and the humanoid share."""
