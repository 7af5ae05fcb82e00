import re

import pytest

from ibfu_sweep import InputError, load_study
from ibfu_sweep.search.grid import grid_runs
from tests.support.studies import ROOT, study_mapping


def runs(grid):
    return grid_runs(load_study(study_mapping() | {"sweep": {"grid": grid}}))


def test_steps_are_logarithmic_unless_told():
    found = runs({"kappa_length": {"from": 0.1, "to": 100, "steps": 4}})
    assert [each.kappa_length for each in found] == [0.1, 1, 10, 100]
    found = runs({"best": {"b": {"from": -1, "to": 1, "steps": 3, "log": False}}})
    assert [each.best for each in found] == [(1, -1), (1, 0), (1, 1)]


def test_blocks_are_joined_without_repeats():
    found = runs([{"kappa_sigma": [0.1, 1], "seed": [0, 1]}, {"kappa_sigma": [1.0, 2]}])
    assert [(each.kappa_sigma, each.seed) for each in found] == [
        (0.1, 0),
        (0.1, 1),
        (1, 0),
        (1, 1),
        (2, 0),
    ]


def test_orthogonality_follows_the_method_unless_given():
    methods = {"method": ["ibfu", "ib", "koh"]}
    assert [each.orthogonal for each in runs(methods)] == [True, False, False]
    assert all(each.orthogonal for each in runs(methods | {"orthogonal": True}))


@pytest.mark.parametrize("name", ["study1-grid", "study2-grid"])
def test_the_full_block_search(name):
    assert len(grid_runs(load_study(ROOT / "studies" / f"{name}.toml"))) == 1296


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({}, "needs [sweep.grid]"),
        ({"kappa_sgma": [1]}, "Did you mean 'kappa_sigma'?"),
        ({"best": {"c": [1]}}, "unknown key sweep.grid.best.c"),
        ({"kappa_sigma": []}, "no values"),
        ({"kappa_sigma": [0.1, 0]}, "greater than 0"),
        ({"seed": [1.5]}, "valid integer"),
        ({"delta_sigma_spread": {"from": 0, "to": 1, "steps": 3}}, "log = false"),
        ({"kappa_sigma": {"from": 1, "to": 2}}, "sweep.grid.kappa_sigma.steps is required"),
        ({"kappa_sigma": {"from": 1, "to": 2, "steps": 10**12}}, "1,000,000,000,000 runs"),
    ],
)
def test_faults_are_named(grid, message):
    with pytest.raises(InputError, match=re.escape(message)):
        runs(grid)
