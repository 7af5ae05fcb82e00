"""The sampler for every model: two kinds of move, in the coordinates of a transport map.

An iteration begins with independence moves of the whole state. Unless the map is nearly exact, a
Hamiltonian path for z follows, since independence moves linger in any tail that is heavier than
the map's. Where they are seldom accepted, phi has a path too.
"""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from ..bands import Weighting
from ..draws import Draws
from ..linalg import Array
from ..mcmc.evidence import Evidence, bridge, log_bridge
from ..mcmc.hamiltonian import Paths, adaptation_rate
from ..mcmc.independence import Proposal
from ..mcmc.random_walk import move_noise
from ..mcmc.regions import Group, stiffened, trial_weights
from ..mcmc.state import State, Target
from ..mcmc.window import Window
from ..tuning import TUNING
from .sampler import Start


class Transported:
    restarts = True

    def __init__(self, start: Start) -> None:
        """Each group of components is a region, with a map of its own."""
        plain = Target.tangent(start.solver, *(group[0] for group in start.groups))
        self.start, self.proposal = start, Proposal(start.groups, start.model, plain.size)
        self.of_z, self.of_phi = Paths(), Paths()
        self._aim(plain)
        trials = self.proposal.typical(start.chains, start.rng)[0]
        sd = float(trial_weights(plain.only(0), trials, start.rng).std())
        self.linear = sd < TUNING.linear and start.model.likelihood.normal
        self.declined = _why_paths(start, sd, bool(self.proposal.screen))
        self.moves = "hamiltonian" if self.declined else "screened"
        self.confined = True  # whether each chain keeps to its region
        # The chances of independence moves with z fresh and with z held, and in the last window:
        self._chances: tuple[list[Array], list[Array]] = [], []
        self.acceptance = [1.0, 1.0]
        self._visited: list[Array] = []  # log ratios of the posterior to the proposal
        self._proposed: list[Array] = []

    def warm_up(self) -> State:
        start, proposal = self.start, self.proposal
        state = _first_state(self.target, start.groups, start.chains, start.rng)
        state, window = self._adapt(state, TUNING.first_window)
        if len(start.groups) > 1 or self.acceptance[0] < TUNING.needs_no_refit:
            for length in TUNING.refit_windows:
                state, window = self._refit(state, window, length)
            for length in TUNING.further_windows:
                if self._is_poor and window.column("log_weight").std() > 1:
                    state, window = self._refit(state, window, length)
            proposal.fit_phi(window)
            proposal.fit_z(window)
        if len(start.groups) > 1:
            state = self._release(self._adapt(state, TUNING.first_window)[0])
        self.confined, self._visited, self._proposed = False, [], []
        return state

    def step(self, state: State, rate: float = 0.0) -> tuple[State, float]:
        """The sizes of steps adapt at `rate`, which is 0 after warm-up."""
        target, proposal, rng = self.target, self.proposal, self.start.rng
        if len(target.centres) > 1 and not self.confined:
            state = target.adopt(state, rng)
        # Even poor ones are tried now and then: they cross between regions, and give the evidence.
        seldom = self._is_poor and self.declined and len(target.centres) == 1
        if not (seldom and self._proposed and rng.random() > TUNING.poor_share):
            state, chance, ratios = proposal.move(target, state, rng, True, self.confined)
            self._chances[0].append(chance)
            self._proposed.append(ratios)
        if proposal.screen and self.acceptance[0] < TUNING.needs_no_refit:
            state, chance, _ = proposal.move(target, state, rng, False, self.confined)
            self._chances[1].append(chance)
        enough = proposal.screen and self.acceptance[1] >= TUNING.enough_independence
        if state.phi.size and not enough:
            state, _ = self.of_phi.move_phi(target, proposal, state, rng, rate)
        if not self.start.model.likelihood.normal:
            state = move_noise(target, proposal, state, rng)
        if self.declined:
            state, chance = self.of_z.move_z(target, proposal, state, rng, rate)
        return state, float(chance.mean())

    def record(self, state: State) -> Draws:
        self._visited.append(self.proposal.log_ratio(state))
        return self.target.record(state, self.linear, self.start.rng)

    def evidence(self) -> Evidence:
        """By a bridge between the recorded states and the proposals that had a fresh z."""
        ratio = bridge(np.array(self._visited), np.array(self._proposed))
        mass = self.proposal.mass()
        return Evidence(ratio.log + mass.log, float(np.hypot(ratio.error, mass.error)))

    def _aim(self, target: Target) -> None:
        self.proposal.screen_by(target, rng := self.start.rng)
        self.target = stiffened(target, self.proposal.typical(self.start.chains, rng), rng)

    @property
    def _is_poor(self) -> bool:
        return self.acceptance[0] < TUNING.poor_independence

    def _refit(self, state: State, window: Window, length: int) -> tuple[State, Window]:
        self.proposal.fit_phi(window)
        self._aim(window.averaged(self.target))
        return self._adapt(self.target.adopt(state, self.start.rng, False), length)

    def _adapt(self, state: State, length: int) -> tuple[State, Window]:
        """Fewer chains take more iterations, so that they still see enough."""
        window, self._chances, self._visited, self._proposed = Window(), ([], []), [], []
        for iteration in range(round(length * (32 / self.start.chains) ** 0.5)):
            state, _ = self.step(state, adaptation_rate(iteration))
            window.add(state)
            self._visited.append(self.proposal.log_ratio(state))
        own = state.region == 0 if self.confined else slice(None)
        for k, chances in enumerate(self._chances):
            self.acceptance[k] = np.mean(chances, 0)[own].mean() if chances else self.acceptance[k]
        return state, window

    def _release(self, state: State) -> State:
        """From their regions, in which the chains were kept until each was fitted and weighed."""
        visited, proposed = np.array(self._visited), np.array(self._proposed)
        owns = state.region == np.arange(len(self.start.groups))[:, None]
        logs = [log_bridge(visited[:, own], proposed[:, own]) for own in owns]
        masses = softmax(np.nan_to_num(logs, nan=-1e300))
        self.proposal.fit_shares(masses)
        self.target, self.confined = replace(self.target, log_masses=np.log(masses + 1e-6)), False
        # A chain that stayed in a minor region would pass for a visit that the posterior had paid.
        chances = (masses / owns.sum(1).clip(1))[state.region]
        kept = Weighting.resampled(chances[None], self.start.chains, self.start.rng).rows[0]
        state = self.target.state(state.region[kept], state.phi[kept], state.z[kept])
        return self._adapt(state, TUNING.first_window)[0]


def _why_paths(start: Start, sd: float, screened: bool) -> str | None:
    """Why independence moves are not trusted alone. The user sees it, in the column `declined`."""
    limit = TUNING.nearly_linear
    reasons = {
        f"the posterior needs {len(start.groups)} linearisations, not one": len(start.groups) > 1,
        "no mixture of Student-t distributions fits the hyperparameters": not screened,
        "some proposals break a constraint, or leave eta undefined": np.isnan(sd),
        "the noise is not normal, or some values are censored": not start.model.likelihood.normal,
        f"eta is too nonlinear (sd of log weights {sd:.2g}, limit {limit:g})": not sd < limit,
    }
    return next(filter(reasons.get, reasons), None)


def _first_state(
    target: Target, groups: list[Group], chains: int, rng: np.random.Generator
) -> State:
    """The chains are shared among all the solutions, so that R-hat tells if they cannot meet."""
    region, model = np.arange(chains) % len(groups), target.solver.model
    phi = np.array([groups[s][0].phi for s in region])
    transport, whole = target.transport(region, phi), np.zeros((chains, target.size))
    z = whole[:, : model.size]
    for s, (first, *_) in enumerate(groups):
        if first.xi is not None:
            z[region == s] = transport.inverse(np.tile(first.xi, (chains, 1)))[region == s]
    # Where that fails, try the best estimates, at which the simulator is known to be defined, and
    # then the prior, for a place that meets the constraints.
    anchor = np.tile(model.constant(model.link.start()), (chains, 1))
    xi = transport.approximation.prior.whiten(anchor)
    for number in range(TUNING.tries_to_start):
        state = target.state(region, phi, whole, transport)
        if (found := np.isfinite(state.log_weight)).all():
            return state
        z[~found] = transport.inverse(xi)[~found]
        xi = rng.standard_normal(xi.shape) * rng.uniform(0, 3)
        if found.any() and number >= TUNING.tries_to_start // 2:  # the rest start where others do
            rows = np.where(found, np.arange(chains), rng.choice(np.flatnonzero(found), chains))
            return target.state(region[rows], phi[rows], whole[rows])
    raise ValueError("no parameters were found that meet the constraints and give a finite output")
