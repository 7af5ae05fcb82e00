import numpy as np


def eta(x, theta):
    strain, rate, T = x.T
    A, B, n, C, m = theta.T
    return (
        (A + B * strain**n)
        * (1 + C * np.log(rate))
        * (1 - np.maximum((T - 300) / 1000, 1e-12) ** m)
    )
