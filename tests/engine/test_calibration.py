"""Simulation-based calibration of each kind of part, and proof that it can fail."""

from dataclasses import replace

import pytest

from tests.support import sbc

PROBLEMS = 60
LONG = ("specimens", "curves")


@pytest.mark.parametrize(
    "kind",
    [pytest.param(k, marks=pytest.mark.long if k in LONG else pytest.mark.slow) for k in sbc.KINDS],
)
def test_ranks_are_uniform_and_would_not_be_with_a_bias_of_one_sd(kind, seed):
    trials = [sbc.trial(kind, [seed, number]) for number in range(PROBLEMS)]
    assert sum(each.solver == sbc.KINDS[kind].solver for each in trials) > 0.8 * PROBLEMS
    assert not sbc.failures(trials)
    # Each quantity is judged alone, and its own bias escapes about once in 100 tries.
    for shift in (1, -1):
        missed = set(trials[0].names) - set(sbc.failures(trials, shift))
        assert len(missed) <= 3, missed


@pytest.mark.slow
def test_a_fit_that_ignores_the_data_fails(seed):
    """The prior ranks the parameters uniformly too. The log likelihood gives it away."""

    def blind(kind, y):
        return sbc.model_of(replace(kind, covariance=1e8 * kind.covariance), y)

    trials = [sbc.trial("priors", [seed, number], blind) for number in range(20)]
    assert "log likelihood" in sbc.failures(trials)
