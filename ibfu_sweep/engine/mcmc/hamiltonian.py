"""Hamiltonian Monte Carlo for kappa given phi, split as in Beskos et al. (2011).

In whitened coordinates the posterior is a standard normal times a weight. The normal part is
followed exactly, by rotation, and the weight acts in kicks. A linear simulator needs one step.
"""

from dataclasses import dataclass

import numpy as np

from ..linalg import Array, cholesky, invert, times, transposed_times
from ..tuning import TUNING
from .state import State, Target, acceptance, metropolis_accept

QUARTER_TURN = np.pi / 2  # which gives an independent draw of a standard normal


def adaptation_rate(iteration: int) -> float:
    return 2 / (iteration + 2) ** 0.7


def adapted(size: float, rate: float, excess: float, largest: float = QUARTER_TURN) -> float:
    """A step's next size, by Robbins-Monro: larger if its acceptance was in `excess`."""
    return min(size * np.exp(rate * excess), largest)


@dataclass
class HMCKernel:
    step_size: float = 0.3
    length: float = QUARTER_TURN

    def step(
        self, target: Target, state: State, rng: np.random.Generator, rate: float = 0.0
    ) -> tuple[State, Array]:
        """One path a chain, and its chance of acceptance. Sizes adapt at `rate`, in warm-up."""
        chains = len(state.z)
        steps = min(TUNING.most_leapfrog_steps, int(np.ceil(self.length / self.step_size)))
        # Some paths take far shorter steps, to get into and out of tight corners.
        shrink = np.where(rng.random(chains) < 0.2, rng.uniform(0.1, 0.7, chains), 1)
        size = min(self.step_size, self.length / steps) * shrink * rng.uniform(0.8, 1.2, chains)
        z, lost, rise = _leapfrog(Potential(target, state), state.z, size, steps, rng)
        proposed = target.state(state.region, state.phi, z, state.whitening)
        state, chance = metropolis_accept(state, proposed, lost, rng)

        accuracy = acceptance(lost + rise).mean()  # the chance if the potential were exact
        self.step_size = adapted(self.step_size, rate, accuracy - TUNING.leapfrog_acceptance)
        self.length = adapted(self.length, rate, TUNING.path_loss - (accuracy - chance.mean()))
        return state, chance


class Potential:
    """The log weight as a function of z, with the emulator's covariance held at its usual value.

    The approximation guides the path and no more: the exact weight accepts or rejects its end.
    """

    def __init__(self, target: Target, state: State) -> None:
        self.model = target.model
        self.whitening = whitening = state.whitening
        self.mean = whitening.to_xi(np.zeros_like(state.z))
        self.gain = invert(whitening.total_root).mT @ invert(whitening.summed_roots)
        self.whitener = self.true_whitener = invert(whitening.residual_root)
        if target.usual_error is not None:
            error = target.usual_error[state.region]
            self.true_whitener = invert(cholesky(whitening.covariances.residual(error)))

    def __call__(self, z: Array) -> tuple[Array, Array]:
        """The value, (b,), and the gradient."""
        white, observed = self.whitening, self.model.data.mean
        kappa = white.colour(self.mean + z - white.backward(times(self.gain, white.forward(z))))
        eta, slope = self.model.linearise(kappa)
        true = times(self.true_whitener, observed - eta)
        linear = times(self.whitener, observed - white.offset - (white.slope * kappa).sum(1))
        gradient = white.pull_back(
            slope * transposed_times(self.true_whitener, true)[:, None]
            - white.slope * transposed_times(self.whitener, linear)[:, None]
        )
        gradient -= white.backward(transposed_times(self.gain, white.forward(gradient)))
        return 0.5 * (linear**2 - true**2).sum(1), np.where(np.isfinite(gradient), gradient, 0)


def _leapfrog(
    potential: Potential, z: Array, size: Array, steps: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """The path's end, the Gaussian energy that it lost, and the rise in the log weight."""
    size, velocity = size[:, None, None], rng.standard_normal(z.shape)
    cosine, sine = np.cos(size), np.sin(size)
    start, force = potential(z)
    end, energy = start, _energy(z, velocity)
    for _ in range(steps):
        velocity = velocity + 0.5 * size * force
        z, velocity = cosine * z + sine * velocity, cosine * velocity - sine * z
        # A diverging path is lost already. Spare the simulator its absurd parameters.
        z[_energy(z, velocity) > energy + 1e4] = np.nan
        end, force = potential(z)
        velocity = velocity + 0.5 * size * force
    return z, energy - _energy(z, velocity), end - start


def _energy(z: Array, velocity: Array) -> Array:
    return 0.5 * (z**2 + velocity**2).sum((1, 2))
