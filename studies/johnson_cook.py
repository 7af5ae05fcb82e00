import numpy as np

MELTING = 590.0  # degrees Celsius


def flow_stress(x, theta):
    """Johnson and Cook (1983), in MPa, with a reference strain rate of 1/s."""
    (strain, rate, celsius), (a, b, n, c, m) = x.T, theta.T
    # Measured from absolute zero, so that it is defined for the tests in liquid nitrogen.
    homologous = (celsius + 273.15) / (MELTING + 273.15)
    return (a + b * strain**n) * (1 + c * np.log(rate)) * (1 - homologous**m)
