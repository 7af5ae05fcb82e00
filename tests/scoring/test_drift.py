"""Which input a parameter drifts with, and which way, within what the study states."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import ibfu_sweep
from ibfu_sweep.analysis.answer import answer
from ibfu_sweep.analysis.results import stored_runs
from ibfu_sweep.api import explain as explaining
from ibfu_sweep.cli.summary import describe_explanation
from ibfu_sweep.scoring.structure import questions
from ibfu_sweep.scoring.subset import spread_subset
from ibfu_sweep.scoring.trends import shape
from ibfu_sweep.scoring.variants import Questions
from tests.scoring.drifting import eta, fitted, study

KNOWN = {"prior": {"mean": 0.9, "sd": 0.05}}
NO_DELTA = {"model.delta": False}


def falling(x):
    return 0.4 - 0.8 * x[:, 1]


def explained(described, folder):
    found = ibfu_sweep.explain(results := fitted(described, folder))
    return found, describe_explanation(stored_runs(results), found), stored_runs(results)


def test_the_input_and_the_direction_are_named(seed, tmp_path):
    made = study(np.random.default_rng(seed), falling, b=KNOWN, **NO_DELTA)
    found, text, stored = explained(made, tmp_path)
    u, v = found.drift.itertuples()
    assert (v.field, v.input, v.answer, v.direction) == ("a", "v", "drifts", "falls")
    assert v.change == pytest.approx(-0.8, abs=0.25) and u.probability < 0.9
    assert "a falls with v, from 1." in text and "b is stated to be constant." in text
    assert "rules out a discrepancy" in text and "from a stated prior of 0.802 to 0.998" in text
    opening = answer(stored, stored.choose(None)[0], found)[0]
    assert re.match(r"a averages \S+ ± \S+, and falls with v \(from \S+ ± \S+ at ", opening)
    pd.testing.assert_frame_equal(ibfu_sweep.explain(tmp_path).trends, found.trends)


def test_koh_is_asked_too_and_has_no_direction(seed, tmp_path):
    keys = NO_DELTA | {"model.method": "koh"}
    found, text, _ = explained(
        study(np.random.default_rng(seed), falling, b=KNOWN, **keys), tmp_path
    )
    assert set(found.drift["direction"]) == {"held constant"} and found.trends.empty
    assert "a drifts with v, though this run holds it constant" in text


def test_levels_are_named_from_the_highest(seed, tmp_path):
    rng, levels = np.random.default_rng(seed), np.array(["{x}", "b", "c"])
    x = np.c_[rng.random(36), np.arange(36) % 3]
    y = rng.normal(eta(x, np.c_[np.array([1, 1.5, 0.5])[np.arange(36) % 3], [0.9] * 36]), 0.03)
    problem = {
        "observations": pd.DataFrame({"u": x[:, 0], "kind": np.tile(levels, 12), "y": y}),
        "simulator": eta,
        "inputs": {"u": {}, "kind": {"levels": levels.tolist()}},
        "output": "y",
        "parameters": {"a": {"range": [0, 2], "varies": ["kind"]}, "b": KNOWN},
    }
    mapping = {"problem": problem, "prior": {"preset": "broad"}, "model": {"delta": False}}
    found, text, _ = explained(mapping, tmp_path)
    assert found.trends["at"].tolist() == ["b", "{x}", "c"] and len(found.drift) == 1
    assert "a differs with kind, from 1." in text and "for {x} between" in text


def test_with_nothing_open_nothing_drifts(seed, tmp_path):
    a = {"prior": {"mean": 1, "sd": 0.1}}
    made = study(np.random.default_rng(seed), lambda x: 0 * x[:, 0], a=a, b=KNOWN, **NO_DELTA)
    found, text, stored = explained(made, tmp_path)
    assert found.drift.empty and set(found.structure["probability"]) == {0}
    text += " ".join(answer(stored, stored.choose(None)[0], found))
    assert not [word for word in ("drift", "best estimate", "sigma") if word in text]


@pytest.mark.parametrize("limit", [("_MOST_POINTS", 25), ("_SECONDS", -1)])
def test_a_subset_is_marked(limit, seed, tmp_path, monkeypatch):
    monkeypatch.setattr(explaining, "_FEW_POINTS", 25)
    monkeypatch.setattr(explaining, *limit)
    a = {"range": [0, 2], "varies": ["v"]}
    made = study(np.random.default_rng(seed), falling, a=a, b=KNOWN, **NO_DELTA)
    found, text, _ = explained(made, tmp_path)
    assert found.drift["approximate"].all() and "rest on 25 well-spread values" in text


def test_only_what_is_open_is_asked_and_a_subset_is_spread():
    a = {"range": [0, 2], "varies": ["w", "u"]}
    made = study(np.random.default_rng(0), falling, "uvw", a, KNOWN, 500, **{"model.delta": ["v"]})
    asked = questions(made.problem, made.settings())
    assert (asked.inputs, asked.stated, asked.delta) == ([[0, 2], []], [False, True], (1,))
    x = spread_subset(made.problem, 20).observations.x
    assert len(x) == 20 and len(np.unique(x > 0.5, axis=0)) == 8


@pytest.mark.parametrize("count", [1, 2, 3, 5])
def test_a_drift_has_even_odds_however_many_inputs(count):
    asked = Questions([(i,) for i in range(count)], [range(count)], [False], None)
    every = [frozenset((0, i) for i in range(count) if n >> i & 1) for n in range(2**count)]
    assert softmax([asked.log_prior(each) for each in every])[0] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("mean", "words", "points"),
    [
        ([0, 1, 2, 3, 4], "rises", [0, 4]),
        ([0, 2, 4, 2, 1], "rises then falls", [0, 2, 4]),
        ([4, 2, 2.02, 1, 0], "falls", [0, 4]),
        ([0.1, 0, 2, 4, 3.8], "rises", [0, 4]),
        ([2, 0, 2, 4, 1], "falls then rises then falls", [0, 1, 3, 4]),
    ],
)
def test_only_clear_turns_count(mean, words, points):
    draws = np.random.default_rng(0).normal(mean, 0.1, (500, 5))
    assert shape(draws) == (words, 1, points)


def test_noise_has_no_sure_direction():
    assert shape(np.random.default_rng(0).normal(0, 1, (500, 9)))[1] < 0.6
