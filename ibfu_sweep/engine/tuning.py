"""The thresholds by which a sampler is chosen, warmed up and stopped.

None of them changes the posterior that is sampled, only the cost of sampling it. A "log weight"
is the log of the posterior over the transport map's approximation to it.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # Stopping
    max_rhat: float = 1.05
    least_iterations: int = 20
    first_margin: float = 1.45  # draws over min_ess: the least of many ESS estimates falls short
    patience: int = 100  # iterations before chains can count as stuck
    stuck: float = 100  # draws for each effective one
    most_restarts: int = 3
    rough_sd: float = 0.075  # the error of a field's sds: half of what the references' rule allows
    steadying: float = 8  # times the draws that converged, at most, while the sds are rough
    # The same for a pool, in times min_ess. A few corners' tails would else take most of its time.
    pooled_steadying: float = 2

    # The transport map
    # A direction's prior variance over its noise's, above which the map may take it as stiff:
    stiff: tuple[float, ...] = (1e4, 300, 20, 2)
    needs_one_map: float = 0.3  # the sd of the log weights, above which it may take a second step:
    informed: float = 0.2  # the ratio down to which directions are then moved
    reached: float = 5  # the log weight at a mode, below which a map serves it
    gauss_newton_steps: int = 6
    gauss_newton_tolerance: float = 1  # the squared length, in sds, of a step that is the last

    # Independence moves alone would linger in any tail that is heavier than the map's.
    nearly_linear: float = 0.05  # the greatest sd of the log weights at which they are trusted
    pooled_sd: float = 0.1  # likewise for a pool's importance sampling, once the map is fitted
    linear: float = 0.003  # below this sd, leave-one-out may integrate kappa out
    most_proposed: int = 20  # hyperparameters, for which they are even tried
    most_costly: tuple[int, int] = 16, 100  # or so many, beyond so many points
    most_screening: int = 3  # steps on the linearised marginal, for each exact correction
    wide_share: float = 0.15  # of the proposals of z, that are wider at each field's first nodes
    wide_scale: float = 1.6
    broad_nodes: int = 3
    most_components: int = 8  # of the proposal
    most_steps: int = 25  # to an independent draw, beyond which the proposal does not fit

    # Hamiltonian Monte Carlo within Gibbs
    tries_to_start: int = 200
    first_window: int = 3  # iterations of warm-up
    needs_no_refit: float = 0.6  # independence moves' acceptance, at which there are no more
    refit_windows: tuple[int, ...] = (4, 5)  # the others, each after a refit
    further_windows: tuple[int, ...] = (10, 20)  # while the map stays poor, which it is if:
    poor_independence: float = 0.15  # their acceptance is below this
    poor_share: float = 0.25  # of the iterations, that then have one
    spare_share: float = 0.1  # of the proposals, that goes to all regions alike
    least_visits: int = 30  # in a window, for a region to be refitted
    enough_independence: float = 0.3  # the chance of acceptance at which phi needs no paths
    most_leapfrog_steps: int = 8
    leapfrog_acceptance: float = 0.8  # that steps adapt to, counting the integrator's error alone
    path_loss: float = 0.3  # what the excess's approximation may take from that

    # The paper's Algorithm 1
    algorithm1_warm_up: int = 500  # iterations
    algorithm1_acceptance: float = 0.3


TUNING = Tuning()
