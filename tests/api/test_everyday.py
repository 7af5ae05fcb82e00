"""The default answer on everyday problems, and on posteriors that are hard to sample or to read."""

import json
import logging
import re
import signal
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ibfu_sweep
from ibfu_sweep.analysis.emulation import emulator_notes
from ibfu_sweep.driver import progress
from ibfu_sweep.tasks.models import train_emulators
from tests.support import everyday
from tests.support.processes import background
from tests.support.studies import fit_here, study_mapping, wait_for

CASES = Path(__file__).with_name("cases")
ENDLESS = {"sampler": {"min_ess": 1e7, "max_draws": 10**9}}


def fit(study, out, overrides, **options):
    return ibfu_sweep.fit(ibfu_sweep.load_study(study, overrides), out, **options)


def covers(results, truths):
    rows = results.fields[results.fields["field"].isin(truths)]
    return rows["field"].map(truths).between(rows["q025"], rows["q975"]).all()


def test_the_broad_preset_is_its_keys_and_a_key_overrides_it():
    def settings(prior):
        return ibfu_sweep.load_study(study_mapping(), {"prior": prior}).settings()

    keys = {"kappa_length": 2, "kappa_sigma": 0.15, "delta_length": 0.4, "delta_sigma": 0.05}
    keys |= {f"{k}_spread": s for k, s in zip(keys, [1.2, 0.8, 0.8, 1.3], strict=True)}
    keys |= {"noise_sd": 0.05, "noise_sd_spread": 1.5}
    assert settings({"preset": "broad"}) == settings(keys)
    assert settings({"preset": "broad", "kappa_sigma": 1}) == settings(keys | {"kappa_sigma": 1})
    assert settings({}).prior_noise_sd is None


def test_a_log_normal_noise_has_its_closed_form_posterior(seed):
    """With the fields held at zero, only the noise is left, and quadrature gives its posterior."""
    prior = {"noise_sd": 0.02, "noise_sd_spread": 0.3}
    prior |= {f"{name}_sigma": 1e-6 for name in ("kappa", "delta")}
    overrides = {"seed": seed, "prior": prior, "sampler.min_ess": 2000, "problem.output_scale": 1}
    study = ibfu_sweep.load_study(study_mapping(), overrides)
    observed, sds = study.problem.observations, np.geomspace(0.01, 1, 2000)
    logs = stats.norm.logpdf(observed.y - 1 - observed.x[:, 0], 0, sds[:, None]).sum(1)
    weights = np.exp(logs + stats.norm.logpdf(np.log(sds), np.log(0.02), 0.3))
    mean = np.average(sds, weights=weights)
    error = np.sqrt(np.average((sds - mean) ** 2, weights=weights) / 2000)
    assert fit_here(study)[0]["noise_sd"] == pytest.approx(mean, abs=5 * error)


@pytest.mark.slow
def test_the_emulator_says_what_it_chose(tmp_path, capsys):
    folder = everyday.write("borehole", tmp_path, 0)
    results = fit(folder, tmp_path / "out", {"sampler.min_ess": 50})
    said = re.search("Emulator's choices: .*", capsys.readouterr().err)[0]
    assert re.search("kernel; the log of y; a warped scale for radius", said)
    assert said in ibfu_sweep.check(folder).description
    assert not any("noisy" in each for each in results.warnings)


@pytest.mark.slow
def test_a_noisy_simulator_is_called_so_and_a_deterministic_one_is_not(tmp_path):
    warnings = ibfu_sweep.check(CASES / "stochastic-replicates").warnings
    assert len(warnings) == 1 and re.match(
        r"The simulator is noisy: .* sd of 0\.11 in y", warnings[0]
    )
    for name in everyday.PROBLEMS:
        problem = ibfu_sweep.load_study(everyday.write(name, tmp_path / name, 0)).problem
        assert "noisy" not in str(emulator_notes(problem, train_emulators(problem))), name


@pytest.mark.long
def test_bands_cover_the_truth_over_many_noisy_simulators(seed):
    def covered(rng):
        design = stats.qmc.LatinHypercube(3, rng=rng).random(20).repeat(4, 0)
        runs = pd.DataFrame(stats.qmc.scale(design, [0, 1, 0.3], [3, 3, 1.5]), columns=[*"tak"])
        runs["y"] = rng.normal(runs["a"] * np.exp(-runs["k"] * runs["t"]), 0.1)
        t = np.linspace(0.1, 3, 12)
        seen = pd.DataFrame({"t": t, "y": rng.normal(2.4 * np.exp(-0.8 * t), 0.01)})
        problem = {"observations": seen, "simulations": runs, "inputs": ["t"], "output": "y"}
        study = {"problem": problem | {"parameters": ["a", "k"]}, "sampler": {"min_ess": 100}}
        k = fit_here(ibfu_sweep.load_study(study))[1].query("field == 'k'").iloc[6]
        return k["q025"] < 0.8 < k["q975"]

    hits = sum(covered(np.random.default_rng([seed, number])) for number in range(30))
    assert stats.binom.cdf(hits, 30, 0.95) > 1e-4


@pytest.mark.slow
def test_a_curved_ridge_converges_on_the_truth(tmp_path, seed):
    results = fit(CASES / "ridge-good-start", tmp_path, {"seed": seed}, cluster="serial")
    assert results.runs["converged"].all() and covers(results, {"top": 240, "k": 5.5e-4})
    assert results.runs["rival_constants"].isna().all()


@pytest.mark.slow
def test_constants_that_fit_far_from_the_anchor_are_named(tmp_path, seed):
    results = fit(CASES / "ridge-far-start", tmp_path, {"seed": seed}, cluster="serial")
    rival = json.loads(results.runs["rival_constants"][0])
    assert rival == pytest.approx({"top": 241, "k": 5.47e-4}, rel=0.002)
    assert any("at top = 241, k = 0.000547, far from `best`" in each for each in results.warnings)
    verdicts = ibfu_sweep.explain(results).verdicts.set_index("field")["verdict"]
    assert verdicts["k"] == verdicts["top"] == "prior-driven"


@pytest.mark.slow
def test_a_posterior_on_its_bound_says_so(tmp_path, seed):
    """The observations were made with a = 1.2."""
    bounded = {
        "seed": seed,
        "problem.parameters.a": {"range": [0, 1], "bounds": [0, 1], "best": 0.95},
    }
    results = fit(study_mapping(), tmp_path, bounded, cluster="serial")
    run, a = results.runs.iloc[0], results.fields.query("field == 'a'")
    assert run["at_upper_bound[a]"] > 0.1 > run["at_lower_bound[a]"] and np.allclose(a["q975"], 1)
    assert any("has a at its upper bound, 1" in each for each in results.warnings)


@pytest.mark.long
def test_a_posterior_on_its_bound_converges_and_says_so(tmp_path, seed):
    bounded = {"seed": seed, "problem.parameters.k2.bounds": [0.33, 0.6], "prior.preset": "broad"}
    bounded["sampler.max_draws"] = 120_000  # by the seed, it needs from 8,000 to over 40,000
    results = fit(everyday.write("kinetics", tmp_path, 0), tmp_path / "out", bounded)
    run, k2 = results.runs.iloc[0], results.fields.query("field == 'k2'")
    assert run["converged"] and run["at_lower_bound[k2]"] > 0.3 > run["at_upper_bound[k2]"]
    assert np.allclose(k2["q025"], 0.33)
    assert any("has k2 at its lower bound, 0.33" in each for each in results.warnings)


@pytest.mark.slow
def test_a_fit_without_dask_gives_the_numbers_of_a_worker(tmp_path):
    folder, quick = everyday.write("decay", tmp_path, 0), {"sampler.min_ess": 50}
    here = fit(folder, tmp_path / "fit", quick)
    grid = quick | {"sweep.grid.seed": [here.runs["seed"].tolist()[0]]}
    there = ibfu_sweep.sweep(ibfu_sweep.load_study(folder, grid), tmp_path / "sweep", workers=1)
    pd.testing.assert_frame_equal(here.fields, there.fields, check_exact=True)


@pytest.mark.parametrize("with_dask", [False, True])
@pytest.mark.slow
def test_a_long_fit_shows_its_progress_and_ends_at_its_timeout(
    with_dask, tmp_path, capsys, caplog, monkeypatch
):
    monkeypatch.setattr(progress, "_FIRST_GAP_S", 0)
    caplog.set_level(logging.DEBUG, "ibfu_sweep")
    study = study_mapping() if with_dask else everyday.write("decay", tmp_path, 0)
    threads, limit = threading.active_count(), 15 if with_dask else 5
    results = fit(study, tmp_path / "out", ENDLESS | {"sampler.timeout_s": limit}, workers=1)
    assert "did not end within sampler.timeout_s" in results.runs["error"][0]
    assert re.search(r"fit: 0 of 1, 1 worker: sampling, \d+ draws", capsys.readouterr().err)
    assert "sampling" not in caplog.text and (with_dask or threading.active_count() <= threads)


@pytest.mark.slow
def test_ctrl_c_stops_a_fit_without_dask(tmp_path):
    log, folder = tmp_path / "log", everyday.write("decay", tmp_path, 0)
    endless = ["--set", "sampler.min_ess=1e7", "--out", tmp_path / "out"]
    with background("fit", folder, *endless, log=log) as driver:
        wait_for(lambda: "sampling" in log.read_text(), "the sampler")
        driver.send_signal(signal.SIGINT)
        assert driver.wait(60) == 130
    assert "Traceback" not in log.read_text()


@pytest.mark.slow
def test_a_notebook_shows_the_fields(undisturbed):
    shown = ibfu_sweep.open_results(undisturbed)._repr_html_()
    assert shown.startswith("<p><code>Results(") and "<th>delta</th>" in shown
