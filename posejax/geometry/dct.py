"""The discrete cosine transform over time."""

import numpy as np


def dct_matrix(frames: int, coefficients: int | None = None) -> np.ndarray:
    """The lowest rows of the orthonormal DCT-II, `[coefficients, frames]`.

    `matrix @ trajectory` is Equation 1 of Mao et al. (2019), and `matrix.T @` is its inverse.
    """
    frequency = np.arange(frames)[:coefficients, None]
    matrix = np.sqrt(2 / frames) * np.cos(np.pi * (np.arange(frames) + 0.5) * frequency / frames)
    matrix[0] /= np.sqrt(2)
    return matrix.astype(np.float32)
