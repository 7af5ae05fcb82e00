"""The right values, from data that a fit with independent normal errors gets wrong."""

from pathlib import Path

import numpy as np
import pytest

import ibfu_sweep
from tests.support import laboratories
from tests.support.studies import fit_here

CASES = Path(__file__).parents[1] / "study" / "cases"


@pytest.mark.parametrize(
    ("case", "changes", "expected", "tolerance"),
    [
        ("one-wild-value", {"model.noise": "student"}, {"a": 2, "b": 1.2}, 0.03),
        ("below-detection", {}, {"c0": 12.6, "k": 0.32}, 0.08),
    ],
)
@pytest.mark.slow
def test_a_case_from_the_field(case, changes, expected, tolerance, seed):
    changes = changes | {"seed": seed, "sampler.min_ess": 200}
    row, fields = fit_here(ibfu_sweep.load_study(CASES / case, changes))
    assert row["converged"] and row["approximate"] is None
    for name, value in expected.items():
        assert np.allclose(fields.loc[fields["field"] == name, "mean"], value, tolerance)


def test_check_names_a_wild_value_with_no_fit():
    warnings = ibfu_sweep.check(CASES / "one-wild-value").warnings
    assert any("at line 9" in note and 'model.noise = "student"' in note for note in warnings)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["hardening curves", "lives with run-outs", "wild values"])
def test_a_laboratory_goes_through_init_and_its_warnings_to_the_truth(kind, tmp_path):
    rng = np.random.default_rng(3)
    laboratory = laboratories.FAMILY[kind](rng, 0)
    runs = laboratory.runs(80, rng, 60 * ("curves" in kind))
    path = laboratories.written(laboratory, tmp_path, runs)
    results, keys = laboratories.as_advised(path)
    # By the seed, lives on a linear scale need from 12,000 draws to over the default 40,000.
    if any("Raise sampler.max_draws" in each for each in results.warnings):
        study = ibfu_sweep.load_study(path, keys | {"sampler.max_draws": 200_000})
        results = ibfu_sweep.fit(study, tmp_path / "longer", cluster="serial", progress=False)
    assert results.runs["converged"].all()
    assert (laboratories.against_truth(laboratory, results)["error"].abs() < 3).all()


def test_lines_to_skip_are_not_ignored_in_silence_among_several_files(tmp_path):
    table = laboratories.wild(np.random.default_rng(0)).observed
    files = [{"file": str(tmp_path / f"{k}.csv")} for k in range(2)]
    for k, part in enumerate(files):
        table[k::2].to_csv(part["file"], index=False)
    study = laboratories.study_of(laboratories.wild(np.random.default_rng(0)))
    study["problem"] |= {"observations": files, "observed_skip": [3]}
    assert "No line was skipped" in " ".join(ibfu_sweep.load_study(study).problem.notes)
