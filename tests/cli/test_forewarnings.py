"""What a user is told of a wrong prior, of long work, and of an approximate result."""

import numpy as np
import pandas as pd
import pytest

import ibfu_sweep
from ibfu_sweep.analysis.findings import idle_notes, run_notes
from ibfu_sweep.analysis.results import stored_runs
from ibfu_sweep.cli.summary import describe_results
from ibfu_sweep.driver import timing
from ibfu_sweep.driver.delays import fit_notes, training_notes
from ibfu_sweep.driver.forecast import Forecast, fit_forecast, training_seconds
from ibfu_sweep.engine import truncation
from ibfu_sweep.figures.posterior import run_title
from ibfu_sweep.tasks.context import Context
from tests.scoring.drifting import fitted, study
from tests.support import everyday
from tests.support.studies import REFERENCE

KNOWN = {"prior": {"mean": 0.9, "sd": 0.05}}
ROUGH = "its fields are too rough for 9 weights"


def steady(count=20, **keys):
    return study(np.random.default_rng(0), lambda x: 0 * x[:, 0], count=count, **keys)


@pytest.mark.parametrize(("median", "way"), [(2, None), (0.5, "above"), (8, "below")])
def test_check_says_when_the_data_are_outside_the_prior(median, way):
    keys = {"problem.parameters.A": {"prior": {"median": median, "spread": 0.05}}}
    notes = ibfu_sweep.check(ibfu_sweep.load_study(REFERENCE / "known-priors", keys)).warnings
    notes = [note for note in notes if note.startswith("Outside the prior")]
    assert len(notes) == bool(way)
    for note in notes:
        assert "of 20 observations of rate" in note and f"({way})" in note and "A or E" in note


def test_a_slow_function_is_announced_and_check_makes_no_trial(monkeypatch, caplog, tmp_path):
    monkeypatch.setattr(timing, "linearise_seconds", lambda *_: 2.0)
    fitted(made := steady(), tmp_path)
    assert "One fit will take about 2.3 h" in caplog.text and "timeout_s, 3600 s" in caplog.text
    assert "make the function quicker" in caplog.text and "varies" not in caplog.text
    caplog.clear()
    fitted(made, tmp_path)
    assert "One fit" not in caplog.text  # nothing is left to do
    monkeypatch.setattr(Context, "fit", None)
    found = ibfu_sweep.check(made)
    assert found.seconds_per_run > 8000 and "One fit will take" in " ".join(found.warnings)


def test_only_remedies_that_apply_are_named():
    def note(made, seconds=200):
        return " ".join(fit_notes(made.problem, made.settings(), Forecast(0, seconds), 3600))

    rough = note(steady(b=KNOWN, **{"model.kernel": "matern52", "sampler.min_ess": 400}))
    assert all(part in rough for part in ("3 min", "what a may", "model.delta", "rbf", "min_ess"))
    assert note(steady(a=KNOWN, b=KNOWN, **{"model.delta": False})).endswith("on one core.")
    assert not note(steady(), 50)


@pytest.mark.slow
def test_forecasts_grow_with_the_work(monkeypatch, tmp_path):
    monkeypatch.setattr(timing, "factor_seconds", lambda size: 1e-9 * size**3)
    monkeypatch.setattr(timing, "product_seconds", lambda rows, columns: 1e-9 * rows * columns)
    studies = [
        steady(),
        steady(1000),
        steady(20_000),
        steady(20_000, **{"model.kernel": "matern52"}),
    ]
    seconds = [fit_forecast(each.problem, each.settings(), None).seconds for each in studies]
    assert seconds == sorted(set(seconds))
    emulated = ibfu_sweep.load_study(everyday.write("machine", tmp_path, 0)).problem
    assert training_seconds(emulated) > training_seconds(studies[0].problem) == 0
    assert "about 5 min" in training_notes(emulated, 300)[0] and not training_notes(emulated, 30)


def test_a_slow_function_is_timed_on_a_few_rows(monkeypatch):
    rows = []

    def timed(_, theta, rough):
        rows.append(theta.shape[1])
        return 0.01 + 0.005 * rows[-1]

    monkeypatch.setattr(timing, "_timed", timed)
    made = steady(1000)
    found = timing.linearise_seconds(made.problem, Context(made.problem).simulator, made.settings())
    assert found == pytest.approx(5.01) and sum(rows) < 20


@pytest.mark.slow
def test_an_approximate_run_says_so_everywhere(monkeypatch, caplog, tmp_path):
    monkeypatch.setattr(truncation, "shortfall", lambda *_: (ROUGH, False))
    results = fitted(steady(a=KNOWN, b=KNOWN, **{"model.delta": False}), tmp_path)
    stored = stored_runs(results)
    assert f"Approximate: {ROUGH}" in " ".join(results.warnings)
    assert "APPROXIMATE" in describe_results(stored)
    assert run_title("Posterior", stored.problem, *stored.choose(None)).startswith("APPROXIMATE")
    caplog.clear()
    ibfu_sweep.predict(results, pd.DataFrame({"u": [0.5], "v": [0.5]}))
    assert f"is approximate: {ROUGH}" in caplog.text
    assert ibfu_sweep.to_arviz(results)["posterior"].attrs["approximate"] == ROUGH
    page = ibfu_sweep.report(results).read_text()
    assert "but is only approximate" in page and ROUGH in page

    runs = pd.concat([results.runs] * 3, ignore_index=True).assign(kappa_sigma=[0.1, 0.2, 0.3])
    runs["approximate"] = [ROUGH, None, "the emulator's error was held"]
    notes = [note for note in run_notes(runs, 3) if note.startswith("Approximate: 1 of 3 runs")]
    assert "varies" in notes[0] and "Add simulations" in notes[1]
    assert "no field for kappa_sigma" in idle_notes(stored.problem, runs)[0]
