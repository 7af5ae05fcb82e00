"""Hamiltonian Monte Carlo, split as in Beskos et al. (2011), for z or for phi.

In whitened coordinates a density is a standard normal times an excess. The normal part is followed
exactly, by rotation, and the excess acts in kicks. An approximate excess only guides the path: the
exact posterior accepts or rejects its end.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..laplace.marginal import expand
from ..linalg import Array, solve, times, transposed_times
from ..tuning import TUNING
from .independence import Proposal
from .state import State, Target, acceptance, metropolis_accept

QUARTER_TURN = np.pi / 2  # which gives an independent draw of a standard normal
Excess = Callable[[Array], tuple[Array, Array]]  # its log, (b,), and the gradient of that


def adaptation_rate(iteration: int) -> float:
    return 2 / (iteration + 2) ** 0.5


def adapted(size: float, rate: float, excess: float) -> float:
    """A step's next size, by Robbins-Monro: larger if its acceptance was in `excess`."""
    return float(np.clip(size * np.exp(rate * excess), 0.05, QUARTER_TURN))


@dataclass
class Paths:
    """Each method moves every chain once, and gives its chance of acceptance.

    The sizes adapt at `rate`, which is 0 after warm-up.
    """

    step_size: float = 0.9
    length: float = QUARTER_TURN

    def move_z(
        self,
        target: Target,
        proposal: Proposal,
        state: State,
        rng: np.random.Generator,
        rate: float,
    ) -> tuple[State, Array]:
        mean, sd = proposal.z_means[state.region], proposal.z_sds[state.region]
        start, centre, transport = (state.z - mean) / sd, state.centre, state.transport
        likelihood, linear = target.solver.model.likelihood, transport.approximation
        r, values = state.xi.shape[1], linear.prior.values
        signal = None if likelihood.normal else target.solver.signal(values, linear.residual)

        def excess(white: Array) -> tuple[Array, Array]:
            nonlocal centre
            z = mean + sd * white
            centre = centre if centre and white is start else transport.centre(z[:, :r])
            value, gradient = transport.excess(centre)
            if signal:
                more, pull = likelihood.excess(signal(transport.eta(centre), z[:, r:])[0], values)
                of_eta, of_normals = signal.pull_back(pull)
                value += more
                gradient = np.c_[gradient + transport.pull_back(centre, of_eta), of_normals]
            return value + 0.5 * np.vecdot(white - z, white + z), sd * (gradient - z) + white

        end, kinetic, error = self._follow(excess, start, rng)
        proposed = target.state(state.region, state.phi, z := mean + sd * end, transport, centre)
        gain = kinetic + 0.5 * np.vecdot(state.z - z, state.z + z)
        return self._judge(state, proposed, gain, error, rng, rate)

    def move_phi(
        self,
        target: Target,
        proposal: Proposal,
        state: State,
        rng: np.random.Generator,
        rate: float,
    ) -> tuple[State, Array]:
        """With z held, which takes kappa to the like place in its new conditional.

        That is the whitened update of Murray and Adams (2010).
        """
        (mean, root), shear = proposal.gaussian(state.region), proposal.shear
        linear = target.linearisation.pick(state.region)

        def at(white: Array) -> Array:
            return shear.bent(np.nan_to_num(mean + times(root, white)))

        def excess(white: Array) -> tuple[Array, Array]:
            local = expand(target.solver, linear, phi := at(white), curvature=False)
            gradient = transposed_times(root, shear.pull_back(phi, local.gradient)) + white
            return local.value + 0.5 * np.vecdot(white, white), gradient

        end, kinetic, error = self._follow(
            excess, solve(root, shear.straight(state.phi) - mean), rng
        )
        proposed = target.state(state.region, at(end), state.z)
        gain = kinetic + proposed.log_marginal - state.log_marginal
        return self._judge(state, proposed, gain, error, rng, rate)

    def _follow(
        self, excess: Excess, position: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """The path's end, the kinetic energy that it lost, and the whole energy that it lost."""
        chains = len(position)
        steps = min(TUNING.most_leapfrog_steps, int(np.ceil(self.length / self.step_size)))
        # Some paths take far shorter steps, to get into and out of tight corners.
        shrink = np.where(rng.random(chains) < 0.25, 0.7 * 20 ** -rng.random(chains), 1)
        size = min(self.step_size, self.length / steps) * shrink * rng.uniform(0.8, 1.2, chains)
        size, velocity = size[:, None], rng.standard_normal(position.shape)
        cosine, sine, kinetic = np.cos(size), np.sin(size), 0.5 * np.vecdot(velocity, velocity)
        energy = kinetic + 0.5 * np.vecdot(position, position)
        first, force = excess(position)
        for _ in range(steps):
            velocity = velocity + 0.5 * size * np.nan_to_num(force, posinf=0, neginf=0)
            position, velocity = (
                cosine * position + sine * velocity,
                cosine * velocity - sine * position,
            )
            # A diverging path is lost already. Spare the simulator its absurd parameters.
            position[np.vecdot(position, position) > 2 * energy + 1e4] = np.nan
            last, force = excess(position)
            velocity = velocity + 0.5 * size * np.nan_to_num(force, posinf=0, neginf=0)
        final = 0.5 * np.vecdot(velocity, velocity)
        lost = energy - final - 0.5 * np.vecdot(position, position) + last - first
        return position, np.where(np.isnan(position).any(1), -np.inf, kinetic - final), lost

    def _judge(
        self,
        state: State,
        end: State,
        gain: Array,
        error: Array,
        rng: np.random.Generator,
        rate: float,
    ) -> tuple[State, Array]:
        state, chance = metropolis_accept(state, end, gain, rng)
        accuracy = acceptance(error).mean()  # the chance if the excess were exact
        self.step_size = adapted(self.step_size, rate, accuracy - TUNING.leapfrog_acceptance)
        self.length = adapted(self.length, rate, TUNING.path_loss - (accuracy - chance.mean()))
        return state, chance
