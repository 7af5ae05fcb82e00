"""The thresholds by which a sampler is chosen, warmed up and stopped.

None of them changes the posterior that is sampled, only the cost of sampling it. A "log weight"
is the log of the true likelihood over the linearised one, so its sd measures nonlinearity.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # Stopping
    max_rhat: float = 1.05
    least_iterations: int = 20
    first_margin: float = 1.45  # draws over min_ess: the least of many ESS estimates falls short
    patience: int = 100  # iterations before chains can count as stuck
    stuck: float = 60  # draws for each effective one
    most_restarts: int = 3

    # Delayed acceptance draws kappa from a Gaussian, and would linger in any heavier tail.
    nearly_linear: float = 0.1  # the greatest sd of the log weights that it takes
    linear: float = 0.003  # below this sd, leave-one-out may integrate kappa out

    # Independence Metropolis
    most_components: int = 8  # of the proposal
    most_steps: int = 25  # to an independent draw, beyond which the proposal does not fit
    most_proposed: int = 20  # hyperparameters of several outputs, for which it is even tried

    # Randomize-then-optimize
    rto_trials: int = 128  # draws, by which it is judged
    rto_most_unsolved: int = 2  # of those
    rto_most_sd: float = 1.3  # of their log weights
    rto_most_at_mode: float = 3  # log weight above their mean: such a mode is seldom proposed
    rto_gentle_sd: float = 0.5  # below this, Hamiltonian paths are needed less often:
    rto_path_every: int = 4  # iterations
    rto_tuning_paths: int = 8

    # Hamiltonian Monte Carlo within Gibbs
    refit_windows: tuple[int, ...] = (15, 25, 40)  # iterations, each followed by a refit
    settling_window: int = 20
    least_visits: int = 30  # in a window, for a region to be refitted
    phi_moves: int = 4  # independence or Crank-Nicolson moves, between paths
    many_hyperparameters: int = 12  # beyond which independence moves are seldom accepted
    componentwise_moves: int = 2  # in their place, where there are several outputs
    most_leapfrog_steps: int = 24
    # The chances of acceptance that the sizes of steps adapt to:
    leapfrog_acceptance: float = 0.8  # counting the integrator's error alone
    path_loss: float = 0.35  # what the emulator's changing covariance may take from that
    crank_nicolson_acceptance: float = 0.3
    random_walk_acceptance: float = 0.35
    componentwise_acceptance: float = 0.5

    # Interweaving
    interwoven_windows: tuple[int, ...] = (2, 2, 3)  # rounds of three iterations, before a refit
    iterations_a_step: int = 3
    energy_tolerance: float = 1.5  # of a path, beyond which its steps are refined
    unrefined_paths: float = 0.8  # the share that the step size adapts to
    curved_below: float = 0.25  # independence moves' acceptance, below which there are also:
    curved_window: int = 6  # more rounds of warm-up
    candidates: int = 8  # a resampling move among so many, and a random walk of so many steps

    # The paper's Algorithm 1
    algorithm1_warm_up: int = 500  # iterations
    algorithm1_acceptance: float = 0.3


TUNING = Tuning()
