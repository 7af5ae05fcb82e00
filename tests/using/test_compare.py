"""Rival models of the same observations."""

import numpy as np
import pandas as pd
import pytest

import ibfu_sweep
from ibfu_sweep.analysis.rivals import rivals_table
from tests.support.linear import NOISE, exact, fitted, line, observed
from tests.support.studies import command, write_study

QUICK = {"sampler.min_ess": 200}
LOG_NOISE = QUICK | {"prior.noise_sd": NOISE, "prior.noise_sd_spread": 0}


def test_the_true_law_wins_whatever_the_order_of_the_rows(tmp_path, seed):
    def wavy(x, theta):
        return line(x, theta) + np.sin(12 * x[:, 0])

    right = fitted(tmp_path / "right", table := observed(seed, 15), QUICK)
    wrong = fitted(tmp_path / "wrong", table[::-1], QUICK, simulator=wavy)
    found = ibfu_sweep.compare(wrong, right, folds=3)
    assert found["folder"].tolist() == [str(wrong.path), str(right.path)]
    truths = [exact(table.assign(y=table["y"] - k * np.sin(12 * table["x"]))) for k in (1, 0)]
    assert np.allclose(found["log_evidence"], [k.log_evidence for k in truths], 0, 0.2)
    assert (
        found["verdict"].tolist() == ["worse", "most probable"] and found["probability"][1] > 0.99
    )
    assert found["elpd_diff"][0] < -2 * found["elpd_diff_se"][0] < 0 == found["elpd_diff"][1]
    assert found.attrs["verdict"].startswith(f"The data favour {right.path}.")


@pytest.mark.parametrize("log", [np.log, np.log10])
def test_one_model_ties_with_itself_on_a_log_scale(tmp_path, seed, log):
    """One study has `log_output`, and the other a column of logs, with another name."""
    table, unit = observed(seed), log(np.e)
    keys = {"simulator": lambda x, theta: np.exp(line(x, theta)), "log_output": True}
    first = fitted(
        tmp_path / "a", table.assign(y=np.exp(table["y"])), LOG_NOISE, noise_sd=None, **keys
    )
    keys = {"simulator": lambda x, theta: unit * line(x, theta), "output": "log y"}
    logs = pd.DataFrame({"x": table["x"], "log y": unit * table["y"]})
    second = fitted(tmp_path / "b", logs, QUICK, noise_sd=unit * NOISE, **keys)
    found = ibfu_sweep.compare([first, second], folds=2)
    assert np.allclose(found["log_evidence"], exact(table).log_evidence - table["y"].sum(), 0, 0.2)
    # Each of 8 log densities has an error of under 1 / sqrt(100), on each side.
    assert np.ptp(found["elpd"]) < 5 * np.sqrt(2 * 8 / 100)
    assert found.attrs["verdict"].startswith("The data cannot tell")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda t: t[1:], "they have 8 values and 7 values"),
        (lambda t: t.assign(y=t["y"].mask(t.index == 2, 1.5)), "the other has 1.5"),
        (lambda t: t.assign(y=1000 * t["y"]), "where one has y ="),
        (lambda t: t.assign(x=t["x"] + 0.01), "at other values of x"),
        (lambda t: t.assign(y=[f">{t['y'][0]}", *t["y"][1:]]), "are censored"),
    ],
)
def test_other_observations_are_refused(tmp_path, change, words):
    few = {"sampler.min_ess": 1, "sampler.max_draws": 8}
    first = fitted(tmp_path / "a", observed(0), few)
    with pytest.raises(ibfu_sweep.InputError, match=f"not of the same observations: .*{words}"):
        ibfu_sweep.compare(first, fitted(tmp_path / "b", change(observed(0)), few))


@pytest.mark.parametrize(
    ("evidence", "gap", "converged", "start", "verdict"),
    [
        (-2, 0, True, "The data cannot tell a from b", "not ruled out"),
        (-5, 0, True, "The data favour a", "worse"),
        (-1, -0.5, True, "The data favour a", "worse"),
        (-5, 0.5, True, "The two tests disagree", "disputed"),
        (-5, 0, False, "No verdict: b did not converge", "NOT CONVERGED. worse"),
    ],
)
def test_the_verdict(evidence, gap, converged, start, verdict):
    run = pd.Series({"run_id": "", "converged": True, "log_evidence": 0.0, "log_evidence_se": 0.1})
    other = pd.Series({**run, "converged": converged, "log_evidence": evidence})
    densities = np.array([np.zeros(20), gap + 0.3 * (-1) ** np.arange(20)])
    table = rivals_table("ab", [run, other], densities, np.arange(20))
    assert table.attrs["verdict"].startswith(start) and table["verdict"][1] == verdict


@pytest.mark.slow
def test_the_command_and_a_run_with_no_evidence(tmp_path):
    path, plain = write_study(tmp_path), {"algorithm": "algorithm1", "max_draws": 20_000}
    for name, overrides in [("a", {}), ("b", {"sampler": plain | {"min_ess": 1}})]:
        ibfu_sweep.fit(ibfu_sweep.load_study(path, overrides), tmp_path / name, cluster="serial")
    done = command("compare", "a", "b", "--folds", 0, "--out", "table.csv", cwd=tmp_path)
    table = pd.read_csv(tmp_path / "table.csv")
    assert "cannot tell" in done.stdout and table["folder"].tolist() == ["a", "b"]
    assert np.ptp(table["log_evidence"]) < 5 * np.hypot(*table["log_evidence_se"]) + 0.05
    assert "two or more" in command("compare", "a", cwd=tmp_path).stderr
