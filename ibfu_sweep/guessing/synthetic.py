"""Made-up problems: the paper's two studies, a dropped ball, a spring and tensile tests."""

from typing import Any

import numpy as np
import pandas as pd

from ..engine.linalg import Array

NOISE_SD = 0.05


def eta(x: Array, theta1: Array, theta2: Array) -> Array:
    """The paper's simulator."""
    return theta1 * np.exp(-0.3 * x) + theta2 * np.sin(2 * np.pi * x / 10) + 0.2 * x


def truth(study: str, count: int = 100) -> pd.DataFrame:
    x = np.linspace(0, 10, count)
    theta1, theta2 = (1.5, 1.75) if study == "study1" else (np.sin(x), np.cos(x))
    return pd.DataFrame({"x": x, "theta1": theta1, "theta2": theta2, "delta": np.cos(x)})


def observations(study: str, seed: int, count: int = 100) -> pd.DataFrame:
    x, theta1, theta2, delta = truth(study, count).to_numpy().T
    noise = NOISE_SD * np.random.default_rng(seed).standard_normal(count)
    return pd.DataFrame({"x": x, "y": eta(x, theta1, theta2) + delta + noise})


def simulations(seed: int, count: int = 500) -> pd.DataFrame:
    """A Latin hypercube."""
    rng = np.random.default_rng(seed)
    strata = rng.permuted(np.tile(np.arange(count), (3, 1)), axis=1) + rng.random((3, count))
    x, theta1, theta2 = strata / count * [[10], [2], [2]]
    return pd.DataFrame({"x": x, "theta1": theta1, "theta2": theta2, "y": eta(x, theta1, theta2)})


def drops(seed: int) -> pd.DataFrame:
    """Fall times through air, with a terminal speed of 9 m/s, two from each height."""
    height, speed, gravity = np.repeat(np.linspace(0.5, 6, 12), 2), 9, 9.81
    time = speed / gravity * np.arccosh(np.exp(gravity * height / speed**2))
    noise = 0.02 * np.random.default_rng(seed).standard_normal(len(height))
    return pd.DataFrame({"height": height, "time": (time + noise).round(3)})


def pulls(seed: int) -> pd.DataFrame:
    """A spring that softens a little sooner than its model does."""
    stretch = np.linspace(0.02, 0.3, 15)
    force = 20 * (1 - np.exp(-(140 - 80 * stretch) * stretch / 20))
    noise = 0.1 * np.random.default_rng(seed).standard_normal(len(stretch))
    return pd.DataFrame({"stretch": stretch, "force": force + noise}).round(3)


def raw_curves(seed: int, bars: int = 6) -> dict[str, str]:
    """A testing machine's file for each bar, by name.

    Beyond yield they follow Voce's law, at 250 MPa, 300 MPa and 12, of which the stresses scatter.
    """
    rng, files = np.random.default_rng(seed), {}
    for number in range(1, bars + 1):
        time = 0.5 * np.arange(rng.integers(480, 600))
        strain, (initial, gain) = time / 1000, rng.normal([250, 300], [6, 10])
        stress = np.minimum(200_000 * strain, initial + gain * (1 - np.exp(-12 * strain)))
        drift = rng.standard_normal(len(time))
        for k in range(1, len(time)):
            drift[k] = 0.97 * drift[k - 1] + (1 - 0.97**2) ** 0.5 * drift[k]
        stress += 2 * drift + rng.standard_normal(len(time))
        head = f"Tensile test\nSpecimen: bar {number}\n\ntime,strain,stress\n(s),(mm/mm),(MPa)\n"
        rows = map("{:.1f},{:.4f},{:.2f}\n".format, time, strain, stress)
        files[f"bar{number}.csv"] = head + "".join(rows)
    return files


def tensile_tests(seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Measurements, and runs of Voce's law. The law leaves out that heat lessens the hardening."""
    from scipy.stats import qmc  # slow to import

    def voce(temperature: Any, strain: Any, gain: Any, rate: Any) -> Any:
        return 250 - 0.2 * temperature + gain * (1 - np.exp(-rate * strain))

    rng, names = np.random.default_rng(seed), ["temperature", "strain", "gain", "rate"]
    unit = qmc.LatinHypercube(4, seed=rng).random(80)
    runs = pd.DataFrame(
        qmc.scale(unit, [20, 0.02, 100, 5], [320, 0.42, 400, 20]), columns=names
    ).round(4)
    heat, strain = np.repeat([20, 120, 220, 320], 6), np.tile(np.linspace(0.02, 0.42, 6), 4)
    stress = voce(heat, strain, 300 - 0.25 * (heat - 20), 12) + 3 * rng.standard_normal(24)
    measured = pd.DataFrame(
        {"temperature": heat, "strain": strain.round(2), "stress": stress.round(1)}
    )
    return measured, runs.assign(stress=voce(*runs.to_numpy().T).round(3))


def rival_laws(seed: int) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """Stresses by Voce's law at 110 MPa, 290 MPa and 9, and runs of that and of Hollomon's."""
    from scipy.stats import qmc  # slow to import

    def voce(strain: Any, initial: Any, rise: Any, rate: Any) -> Any:
        return initial + rise * (1 - np.exp(-rate * strain))

    def hollomon(strain: Any, strength: Any, exponent: Any) -> Any:
        return strength * strain**exponent

    ranges: dict[Any, dict] = {
        voce: {"initial (MPa)": (60, 180), "rise (MPa)": (180, 380), "rate": (4, 16)},
        hollomon: {"strength (MPa)": (420, 680), "exponent": (0.15, 0.45)},
    }
    rng, laws = np.random.default_rng(seed), {}
    for law, own in ranges.items():
        ends = np.transpose([(0.01, 0.4), *own.values()])
        runs = qmc.scale(qmc.LatinHypercube(ends.shape[1], seed=rng).random(100), *ends).round(4)
        table = np.c_[runs, law(*runs.T).round(3)]
        laws[law.__name__] = pd.DataFrame(table, columns=["strain", *own, "stress (MPa)"])
    strain = np.linspace(0.04, 0.38, 18).round(2)
    stress = voce(strain, 110, 290, 9) + 5 * rng.standard_normal(len(strain))
    return pd.DataFrame({"strain": strain, "stress (MPa)": stress.round(1)}), laws
