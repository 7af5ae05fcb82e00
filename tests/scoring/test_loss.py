import numpy as np
import pandas as pd
import pytest

from ibfu_sweep import load_study
from ibfu_sweep.scoring.loss import identifiable, nrmse
from ibfu_sweep.scoring.ranking import best_run
from tests.support.studies import REFERENCE


@pytest.mark.parametrize(("true", "size"), [([1, 5], 4), ([-2, -2], 2), ([0, 0], 10)])
def test_an_error_is_divided_by_the_range_or_else_the_size_or_else_the_fallback(true, size):
    assert nrmse(np.add(true, 0.5), np.array(true, float), 10) == pytest.approx(0.5 / size)


def test_the_identifiable_truth_gives_the_same_output_with_an_orthogonal_delta():
    problem = load_study(REFERENCE / "study1" / "study.toml").problem
    x = problem.observations.x[:, 0]
    slopes = np.column_stack([np.exp(-0.3 * x), np.sin(2 * np.pi * x / 10)])
    moved = identifiable(problem, problem.truth, 2 * slopes, np.linalg.pinv(2 * slopes))
    assert moved.theta[0] == pytest.approx([1.5 + 0.554, 1.75 - 0.518], abs=1e-3)
    assert np.allclose(slopes.T @ moved.delta, 0)
    assert np.allclose(slopes @ (moved.theta[0] - [1.5, 1.75]) + moved.delta, problem.truth.delta)


def test_neither_an_unconverged_run_nor_one_without_delta_wins():
    runs = pd.DataFrame(
        {
            "method": ["ibfu", "ib", "ibfu", "koh"],
            "delta": None,
            "converged": [False, True, True, True],
            "loss": [0.1, 0.2, 0.4, 0.3],
        }
    )
    assert best_run(runs).name == 3
    assert best_run(runs[:2]).name == 1
    assert best_run(runs[:1]) is None
