import numpy as np


def fall_time(x, theta):
    """In seconds, from a height in metres, in a vacuum."""
    height, g = x[:, 0], theta[:, 0]
    return np.sqrt(2 * height / g)
