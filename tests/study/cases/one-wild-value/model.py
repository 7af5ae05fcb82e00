import numpy as np


def eta(x, t):
    return t[:, 0] * np.exp(-t[:, 1] * x[:, 0])
