"""Contrastive cVAE-GAIL (Peng, Hu and Chu, 2022), with its baselines and ablations."""
