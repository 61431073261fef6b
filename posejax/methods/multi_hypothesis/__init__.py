"""Training and sampling a multi-hypothesis network: what the sampler and the humanoid share."""
