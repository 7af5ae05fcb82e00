import numpy as np


def eta(x, theta):
    return (theta[:, :5] * np.sin(3 * x) + np.exp(-theta[:, 5:] * x)).sum(1) / 2
