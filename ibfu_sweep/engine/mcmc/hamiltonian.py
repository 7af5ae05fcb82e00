"""Hamiltonian Monte Carlo for kappa given phi, in the surrogate's frame."""

import numpy as np

from ..linalg import Array, cholesky, invert, times, transposed_times
from .state import State, Target, acceptance, decide

_MAX_STEPS = 24
_LONGEST_PATH = np.pi / 2  # a quarter turn gives an independent draw of a standard normal


def adaptation_rate(iteration: int) -> float:
    return 2 / (iteration + 2) ** 0.7


class Paths:
    """Their step and length adapt at `rate`, which is 0 while sampling."""

    def __init__(self) -> None:
        self.step, self.length = 0.3, _LONGEST_PATH

    def __call__(
        self, target: Target, state: State, rng: np.random.Generator, rate: float = 0.0
    ) -> State:
        steps = min(_MAX_STEPS, int(np.ceil(self.length / self.step)))
        # Some paths take far shorter steps, to get into and out of tight corners.
        shrink = np.where(rng.random(len(state.z)) < 0.2, rng.uniform(0.1, 0.7, len(state.z)), 1)
        step = min(self.step, self.length / steps) * shrink * rng.uniform(0.8, 1.2, len(shrink))
        state, chance, accuracy = hamiltonian(target, state, step, steps, rng)
        self.step = min(self.step * np.exp(rate * (accuracy.mean() - 0.8)), _LONGEST_PATH)
        spoilt = accuracy.mean() - chance.mean()
        self.length = min(self.length * np.exp(rate * (0.35 - spoilt)), _LONGEST_PATH)
        return state


class _Landscape:
    """The log weight as a function of z, with the emulator's covariance held at the surrogate's.

    The approximation steers the path and no more: the exact weight accepts or rejects its end.
    """

    def __init__(self, target: Target, state: State) -> None:
        self.model = target.model
        self.frame = frame = state.frame
        self.mean = frame.to_xi(np.zeros_like(state.z))
        self.gain = invert(frame.total_root).swapaxes(1, 2) @ invert(frame.summed_roots)
        self.whitener = invert(frame.residual_root)
        self.true_whitener = self.whitener
        if target.steering is not None:
            error = target.steering[state.surrogate]
            self.true_whitener = invert(cholesky(frame.covariances.residual(error)))

    def __call__(self, z: Array) -> tuple[Array, Array]:
        """The value, (b,), and the gradient."""
        frame, observed = self.frame, self.model.sites.mean
        kappa = frame.colour(self.mean + z - frame.backward(times(self.gain, frame.forward(z))))
        eta, slope = self.model.linearise(kappa)
        true = times(self.true_whitener, observed - eta)
        linear = times(self.whitener, observed - frame.offset - (frame.slope * kappa).sum(1))
        gradient = frame.pull_back(
            slope * transposed_times(self.true_whitener, true)[:, None]
            - frame.slope * transposed_times(self.whitener, linear)[:, None]
        )
        gradient -= frame.backward(transposed_times(self.gain, frame.forward(gradient)))
        return 0.5 * (linear**2 - true**2).sum(1), np.where(np.isfinite(gradient), gradient, 0)


def hamiltonian(
    target: Target, state: State, step: Array, steps: int, rng: np.random.Generator
) -> tuple[State, Array, Array]:
    """One path a chain, with its own step size.

    The standard normal part of the posterior is followed exactly, by rotation, and the weight
    acts in kicks (Beskos et al. 2011). A linear simulator therefore needs one step in all.

    Returns the state, the chance of acceptance, and what that chance would be on the landscape,
    which measures the integrator's error alone.
    """
    landscape = _Landscape(target, state)
    step = step[:, None, None]
    cosine, sine = np.cos(step), np.sin(step)
    z, velocity = state.z, rng.standard_normal(state.z.shape)
    start, force = landscape(z)
    end, energy = start, _energy(z, velocity)
    for _ in range(steps):
        velocity = velocity + 0.5 * step * force
        z, velocity = cosine * z + sine * velocity, cosine * velocity - sine * z
        # A diverging path is lost already. Spare the simulator its absurd parameters.
        z[_energy(z, velocity) > energy + 1e4] = np.nan
        end, force = landscape(z)
        velocity = velocity + 0.5 * step * force
    lost = energy - _energy(z, velocity)
    proposed = target.state(state.surrogate, state.phi, z, state.frame)
    return *decide(state, proposed, lost, rng), acceptance(lost + end - start)


def _energy(z: Array, velocity: Array) -> Array:
    return 0.5 * (z**2 + velocity**2).sum((1, 2))
