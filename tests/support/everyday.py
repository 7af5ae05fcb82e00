"""Everyday calibrations, for tests and benchmarks. Each simulator is nonlinear, is given only as a
short table, and lacks something that the measurements have.

    python -m tests.support.everyday FOLDER [SEED]
"""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import tomli_w
from scipy.optimize import least_squares, minimize
from scipy.special import exprel
from scipy.stats import qmc

RUNS_PER_COLUMN = 20


class Everyday(NamedTuple):
    inputs: dict
    parameters: dict
    eta: Callable  # of the inputs, then the parameters
    reality: Callable  # of the inputs
    sites: int
    noise_sd: float
    replicates: int = 1


def flow_stress(strain, heat, yield_stress, hardening, exponent, softening):
    cold = yield_stress + hardening * np.power(strain, exponent)
    return cold - cold * np.power(heat, softening)


def intermediate(t, k1, k2):
    return k1 * t * exprel(t * (k1 - k2)) / np.exp(k1 * t)


def borehole(radius, head, conductivity, length, transmissivity):
    aquifers = np.log(25000 / radius) * (1 / 89000 + 1 / transmissivity)
    bore = 2 * length / (conductivity * radius**2)
    return 2 * np.pi * (head - 760) / (aquifers + bore)  # two resistances in series


def ringing(t, frequency, damping):
    return np.exp((1j * frequency - damping) * t).real


def voce(strain, start, rise, rate):
    return start + rise * (1 - np.exp(-rate * strain))


def resonance(drive, frequency, damping):
    return 1 / np.hypot(1 - (drive / frequency) ** 2, 2 * damping * drive / frequency)


def grain_size(time, kelvin, rate, energy):
    return np.sqrt(25 + rate * time * np.exp(-energy * (1000 / kelvin - 1)))


SIX = {
    # Work against effort, from Brynjarsdottir and O'Hagan (2014). The real machine has friction.
    "machine": Everyday(
        {"effort": (0.2, 4)}, {"efficiency": (0.3, 1)},
        lambda x, e: e * x, lambda x: 0.65 * x / (1 + x / 20), 11, 0.01,
    ),
    # First-order decay, from Bayarri et al. (2007). Some of the real reagent never reacts.
    "decay": Everyday(
        {"t": (0.1, 3)}, {"rate": (0.2, 3)},
        lambda t, k: 5 * np.exp(-k * t), lambda t: 3.5 * np.exp(-1.7 * t) + 1.5, 10, 0.3, 3,
    ),
    # The Johnson-Cook law. The real metal hardens less when it is hot.
    "flow": Everyday(
        {"strain": (0.02, 0.4), "heat": (0.05, 0.6)},
        {"a": (200, 500), "b": (200, 700), "n": (0.15, 0.6), "m": (0.7, 1.4)},
        flow_stress, lambda s, h: flow_stress(s, h, 320, 600 - 400 * h, 0.35, 1.05), 24, 5,
    ),
    # B in the reaction A -> B -> C. The real rate of the first step falls.
    "kinetics": Everyday(
        {"t": (0.2, 8)}, {"k1": (0.4, 2), "k2": (0.1, 0.6)},
        intermediate, lambda t: intermediate(t, 1.4 - 0.08 * t, 0.3), 12, 0.01,
    ),
    # The borehole function. The real meter reads 4 too high.
    "borehole": Everyday(
        {"radius": (0.05, 0.15), "head": (990, 1110)},
        {"conductivity": (9855, 12045), "length": (1120, 1680), "transmissivity": (63, 116)},
        borehole, lambda r, h: borehole(r, h, 11400, 1300, 95) + 4, 15, 1.5,
    ),
    # Free, damped vibration. The real frequency drifts down.
    "ringing": Everyday(
        {"t": (0, 4)}, {"frequency": (2, 3.5), "damping": (0.1, 0.7)},
        ringing, lambda t: ringing(t, 3.0 - 0.05 * t, 0.35), 25, 0.02,
    ),
}  # fmt: skip
OTHERS = {
    # Voce hardening, where the real metal goes on hardening slowly.
    "voce": Everyday(
        {"strain": (0, 0.3)}, {"start": (100, 300), "rise": (100, 400), "rate": (5, 40)},
        voce, lambda s: voce(s, 180, 220, 24) + 150 * s, 18, 4,
    ),
    # Michaelis-Menten kinetics, with inhibition by the substrate.
    "enzyme": Everyday(
        {"substrate": (0.05, 6)}, {"top": (1, 4), "half": (0.2, 2)},
        lambda s, v, k: v * s / (k + s), lambda s: 2.8 * s / (0.7 + s + s**2 / 40), 10, 0.05, 2,
    ),
    # A driven oscillator, with a second mode far above.
    "resonance": Everyday(
        {"drive": (0.3, 2)}, {"frequency": (0.9, 1.3), "damping": (0.15, 0.4)},
        resonance, lambda w: resonance(w, 1.05, 0.22) + 0.08 * resonance(w, 3, 0.1), 20, 0.04,
    ),
    # Grain growth, which pinning slows at low temperatures.
    "grains": Everyday(
        {"time": (1, 50), "kelvin": (900, 1200)}, {"rate": (2, 20), "energy": (6, 14)},
        grain_size, lambda t, k: grain_size(t, k, 8 + (k - 900) / 100, 9), 16, 0.6,
    ),
    # Logistic growth, which begins after a lag.
    "growth": Everyday(
        {"day": (0, 12)}, {"ceiling": (60, 140), "rate": (0.4, 1.2)},
        lambda t, c, r: c / (1 + (c / 3 - 1) * np.exp(-r * t)),
        lambda t: 110 / (1 + (110 / 3 - 1) * np.exp(-0.9 * t**2 / (t + 1))), 13, 2.5,
    ),
    # A cooling body, which also radiates while it is hot.
    "cooling": Everyday(
        {"minutes": (0, 60), "start": (60, 200)}, {"room": (10, 30), "tau": (10, 50)},
        lambda t, s, room, tau: room + (s - room) * np.exp(-t / tau),
        lambda t, s: 22 + (s - 22) * np.exp(-t / (34 - s / 20)), 22, 1,
    ),
}  # fmt: skip
PROBLEMS = SIX | OTHERS


def spread_over(spans, count, rng):
    """Points that fill the spans: an optimised Latin hypercube, or for many, Halton's."""
    if count > 500:
        engine = qmc.Halton(len(spans), seed=rng)
    else:
        improve = None if len(spans) == 1 else "random-cd"
        engine = qmc.LatinHypercube(len(spans), optimization=improve, seed=rng)
    columns = zip(spans.items(), engine.random(count).T, strict=True)
    return pd.DataFrame({name: np.interp(u, (0, 1), ends) for (name, ends), u in columns})


def write(name, folder, seed, runs=None):
    """Its two tables and a study file, and new.csv, which holds reality at fresh inputs."""
    problem, rng = PROBLEMS[name], np.random.default_rng(seed)
    everything = problem.inputs | problem.parameters

    def at(function, table):
        return function(*(table[column].to_numpy() for column in table))

    simulations = spread_over(everything, runs or RUNS_PER_COLUMN * len(everything), rng)
    simulations["y"] = at(problem.eta, simulations)
    sites = spread_over(problem.inputs, problem.sites, rng)
    observations = sites.iloc[np.arange(len(sites)).repeat(problem.replicates)].copy()
    observations["y"] = rng.normal(at(problem.reality, observations), problem.noise_sd)
    new = spread_over(problem.inputs, 100, rng)
    new["reality"] = at(problem.reality, new)

    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    for stem, table in {
        "simulations": simulations,
        "observations": observations,
        "new": new,
    }.items():
        table.to_csv(folder / f"{stem}.csv", index=False)
    described = {
        "observations": "observations.csv",
        "simulations": "simulations.csv",
        "output": "y",
        "inputs": {key: {"range": ends} for key, ends in problem.inputs.items()},
        "parameters": {key: {"range": ends} for key, ends in problem.parameters.items()},
    }
    (folder / "study.toml").write_text(tomli_w.dumps({"problem": described}))
    return folder


def baseline(name, folder):
    """The prediction at new.csv by least squares on the true simulator, plus a GP on the rest."""
    problem = PROBLEMS[name]
    seen, new = (pd.read_csv(Path(folder) / file) for file in ("observations.csv", "new.csv"))
    x, y, at = (
        seen[list(problem.inputs)].to_numpy(),
        seen["y"].to_numpy(),
        new.iloc[:, :-1].to_numpy(),
    )
    ends = np.array(list(problem.parameters.values()), dtype=float).T
    fitted = least_squares(
        lambda theta: problem.eta(*x.T, *theta) - y,
        ends.mean(0),
        x_scale=np.ptp(ends, axis=0),
        bounds=ends,
    ).x
    left, width = y - problem.eta(*x.T, *fitted), np.ptp(list(problem.inputs.values()), axis=1)

    def covariance(logs, points):
        squares = (((points[:, None] - x) / width) ** 2).sum(-1)
        return np.exp(2 * logs[1] - 0.5 * squares / np.exp(2 * logs[0]))

    def noisy(logs):
        return covariance(logs, x) + np.exp(2 * logs[2]) * np.eye(len(x))

    def cost(logs):
        return np.linalg.slogdet(noisy(logs))[1] + left @ np.linalg.solve(noisy(logs), left)

    size = np.log(left.std())
    limits = [(-3.5, 2), (size - 6, size + 3), (size - 6, size + 1)]
    starts = ([np.log(length), size, size - 1] for length in (0.1, 0.3, 1))
    logs = min((minimize(cost, s, bounds=limits) for s in starts), key=lambda end: end.fun).x
    return problem.eta(*at.T, *fitted) + covariance(logs, at) @ np.linalg.solve(noisy(logs), left)


if __name__ == "__main__":
    for each in PROBLEMS:
        write(each, Path(sys.argv[1]) / each, int(sys.argv[2]) if len(sys.argv) > 2 else 0)
