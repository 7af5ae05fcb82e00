"""Expected improvement, on costs whose least value is known."""

import numpy as np
import optuna
import pytest
from optuna.distributions import FloatDistribution
from optuna.trial import TrialState

from ibfu_sweep.search.bayesian import SPLIT, ExpectedImprovement

SPACE = {"a": FloatDistribution(0.01, 100, log=True), "b": FloatDistribution(-1, 1)}


def search(score, seed, direction="minimize", trials=45):
    study = optuna.create_study(sampler=ExpectedImprovement(SPACE, seed), direction=direction)
    for _ in range(trials):
        trial = study.ask(SPACE)
        value, split = score(np.log10(trial.params["a"]) / 2, trial.params["b"])
        trial.set_user_attr(SPLIT, split)
        study.tell(trial, value, TrialState.FAIL if value is None else None)
    return study


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_it_finds_a_best_that_lies_on_an_edge_beside_trials_that_fail(direction, sign, seed):
    def score(a, b):
        return (None, None) if a > 0.7 else (sign * ((a - 0.2) ** 2 + 0.3 * b), 0.0)

    best = search(score, seed, direction).best_params
    assert best["b"] == -1 and np.log10(best["a"]) / 2 == pytest.approx(0.2, abs=0.05)


def test_it_follows_a_thin_valley_where_the_terms_trade_roles(seed):
    """One random trial in 800 scores below 0.005."""

    def score(a, b):
        split = np.tanh(6 * (a - 0.5 * b))
        return split**2 + 0.3 * (b - 0.4) ** 2, split

    assert search(score, seed).best_value < 0.005


def test_trials_under_way_are_not_asked_for_again_and_a_flat_score_does_no_harm(seed):
    study = search(lambda a, b: (a**2 + b**2, 0.0), seed, trials=15)
    asked = [tuple(study.ask(SPACE).params.values()) for _ in range(8)]
    assert len(set(asked)) == 8
    assert len(search(lambda a, b: (1.0, 0.0), seed, trials=15).trials) == 15
