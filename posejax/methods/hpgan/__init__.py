"""HP-GAN (Barsoum et al. 2017): many plausible futures from one past."""
