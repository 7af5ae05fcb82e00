"""The chains' state, and the exact posterior against which every move is accepted or rejected."""

from dataclasses import dataclass, replace

import numpy as np

from ..draws import Draws, Sample
from ..laplace.newton import LaplaceComponent
from ..linalg import Array, Indices
from ..solvers.solver import Linearisation, Misfit, Solver
from .chainwise import revert
from .transport import Centre, Transport


@dataclass
class State:
    """b chains. The posterior is exp(log_marginal + log_weight) N(z; 0, I)."""

    region: Indices  # (b,), whose linearisation each chain uses
    phi: Array  # (b, p)
    z: Array  # (b, r), and then the normals of the signal, if the likelihood has an excess
    xi: Array  # (b, r), kappa's weights
    kappa: Array  # (b, r)
    transport: Transport
    centre: Centre | None
    misfit: Misfit
    rest: Array  # (b, any), of that signal
    log_marginal: Array  # (b,), of phi and y under the linearisation
    log_weight: Array  # (b,), which is 0 if eta is linear and the noise is normal


@dataclass(frozen=True)
class Target:
    """The exact posterior, in the coordinates of one transport map for each region.

    Distant solutions of a nonlinear simulator need a region each. A chain's region is then an
    auxiliary variable, drawn given phi and kappa with odds that favour the nearest and the
    heaviest. Those odds sum to one, so the posterior of phi and kappa is untouched.
    """

    solver: Solver
    linearisation: Linearisation
    centres: Array  # (s, p + r), of phi and kappa in each region
    widths: Array  # (s, p + r)
    log_masses: Array  # (s,), roughly
    functionals: Array  # (s, k, r), of kappa, that are stiff in each
    stiffest: int = 0  # how many of those the map solves for twice
    tilts: Array | None = None  # (s, r), the gradient in kappa that their volume adds

    @classmethod
    def tangent(cls, solver: Solver, *modes: LaplaceComponent) -> "Target":
        """With a region at each mode, and no stiff directions."""
        kappa = np.array([mode.kappa for mode in modes])
        centres = np.c_[[mode.phi for mode in modes], kappa]
        widths = np.c_[[mode.covariance.diagonal() ** 0.5 for mode in modes], 0 * kappa + 0.1]
        none = np.zeros((len(kappa), 0, kappa.shape[1]))
        return cls(solver, solver.tangent(kappa), centres, widths, np.zeros(len(modes)), none)

    @property
    def size(self) -> int:
        """Of z."""
        model = self.solver.model
        return model.size + (0 if model.likelihood.normal else self.solver.outer)

    def only(self, region: int) -> "Target":
        """As if there were no other."""
        at = np.array([region])
        tilts = None if self.tilts is None else self.tilts[at]
        rest = self.centres[at], self.widths[at], self.log_masses[at], self.functionals[at]
        return Target(self.solver, self.linearisation.pick(at), *rest, self.stiffest, tilts)

    def tilted(self, phi: Array) -> "Target":
        """Where the stiff directions widen there is more mass, so each map leans that way."""
        plain = replace(self, tilts=None)
        if not self.functionals.size:
            return plain
        return replace(self, tilts=plain.transport(np.arange(len(phi)), phi).tilt())

    def transport(self, region: Indices, phi: Array) -> Transport:
        values = self.solver.model.hyperprior.values(phi)
        approximation = self.solver.approximate(self.linearisation.pick(region), values)
        if self.tilts is not None:
            pull = approximation.transposed(approximation.prior.pull_back(self.tilts[region]))
            approximation.mean = approximation.mean + approximation.transform(pull)
        return Transport.along(approximation, self.functionals[region], self.stiffest)

    def draw(self, phi: Array, rng: np.random.Generator, excess: bool = True) -> State:
        """With kappa from the first region's map. The likelihood's `excess` may be left out."""
        z = rng.standard_normal((len(phi), self.size if excess else self.solver.model.size))
        return self.state(np.zeros(len(phi), dtype=np.intp), phi, z)

    def state(
        self,
        region: Indices,
        phi: Array,
        z: Array,
        known: Transport | None = None,
        centre: Centre | None = None,
    ) -> State:
        """The map at phi, and z's centre under it, may be `known`. A short z has no excess."""
        transport, model = known or self.transport(region, phi), self.solver.model
        own_z, normals = z[:, : model.size], z[:, model.size :]
        linear, (xi, log_volume, centre) = transport.approximation, transport(own_z, centre)
        kappa = linear.prior.colour(xi)
        misfit = self.solver.misfit(linear.prior.values, model.theta(kappa), linear)
        weight = misfit.log_likelihood + log_volume - linear.log_marginal
        weight += 0.5 * np.vecdot(own_z - xi, own_z + xi)
        rest = np.zeros((len(z), 0))
        if not model.likelihood.normal and z.shape[1] == self.size:
            values = linear.prior.values
            signal, rest = self.solver.signal(values, misfit.residual)(misfit.eta, normals)
            weight += model.likelihood.excess(signal, values)[0]
        if len(self.centres) > 1:
            weight += self.log_odds(phi, kappa)[region, np.arange(len(phi))]
        weight[~np.isfinite(weight)] = -np.inf
        marginal = linear.log_marginal + model.hyperprior.log_density(phi)
        # Copied, because a rejection writes into the proposed state.
        own = region.copy(), phi.copy(), z.copy()
        return State(*own, xi, kappa, transport, centre, misfit, rest, marginal, weight)

    def log_odds(self, phi: Array, kappa: Array) -> Array:
        """log P(region | phi, kappa), (s, b). Each field counts once, whatever its nodes."""
        fields = self.solver.model.of_parameters
        shares = np.concatenate(
            [np.ones(phi.shape[1]), *(np.full(f.size, 1 / f.shape[1]) for f in fields)]
        )
        distance = ((np.hstack([phi, kappa]) - self.centres[:, None]) / self.widths[:, None]) ** 2
        logs = self.log_masses[:, None] - (0.5 * distance + np.log(self.widths[:, None])) @ shares
        return logs - np.logaddexp.reduce(logs)

    def adopt(self, state: State, rng: np.random.Generator, regions: bool = True) -> State:
        """The same phi and kappa, in this target's coordinates and with `regions` drawn afresh."""
        odds = self.log_odds(state.phi, state.kappa)
        region = (odds + rng.gumbel(size=odds.shape)).argmax(0) if regions else state.region
        transport = self.transport(region, state.phi)
        z = np.c_[transport.inverse(state.xi), state.z[:, state.xi.shape[1] :]]
        return self.state(region, state.phi, z, transport)

    def record(self, state: State, linear: bool, rng: np.random.Generator) -> Draws:
        """Where eta is `linear`, leave-one-out integrates over kappa too, which is far steadier."""
        reflected = self.state(state.region, state.phi, -state.z, state.transport)
        antithetic, _ = metropolis_accept(state, reflected, 0.0, rng)
        rest = np.stack([state.rest, antithetic.rest], 1)
        sample = Sample(state.phi.copy(), state.kappa.copy(), antithetic.kappa, rest)
        approximation = state.transport.approximation if linear else None
        return self.solver.complete(sample, [state.misfit, antithetic.misfit], rng, approximation)


def metropolis_accept(
    current: State, proposed: State, log_ratio: Array | float, rng: np.random.Generator
) -> tuple[State, Array]:
    """The next state, and each chain's chance of acceptance. `proposed` is overwritten.

    `log_ratio` holds every term of the acceptance ratio except the two states' weights.
    """
    chance = acceptance(log_ratio + proposed.log_weight - current.log_weight)
    if (rejected := rng.random(len(chance)) >= chance).any():
        revert(proposed, current, np.flatnonzero(rejected))
    return proposed, chance


def acceptance(log_ratio: Array) -> Array:
    return np.exp(np.minimum(np.where(np.isnan(log_ratio), -np.inf, log_ratio), 0))
