import numpy as np
import pandas as pd
import pytest

import ibfu_sweep
from ibfu_sweep.analysis.findings import run_notes
from ibfu_sweep.tasks.context import Context
from ibfu_sweep.tasks.fit import FitTask
from tests.support.studies import ROOT, line, observations, study_mapping, write_study


def assert_same_posterior(one, other, ess):
    assert (np.abs(one["mean"] - other["mean"]) < 7 * one["sd"] / np.sqrt(ess)).all()
    assert np.allclose(one["sd"], other["sd"], rtol=7 / np.sqrt(ess))


def test_units_and_the_order_of_rows_do_not_matter(seed):
    def fields(mapping):
        study = ibfu_sweep.load_study(mapping, {"seed": seed, "sampler.min_ess": 2000})
        (record,) = FitTask(study.settings()).run(Context(study.problem))
        return record.table("fields").to_pandas().sort_values(["field", "x_x"], ignore_index=True)

    observed = observations()
    scaled = fields(
        study_mapping(
            observations=observed.assign(x=1e-9 * observed["x"], y=1e11 * observed["y"] + 5e11)[
                ::-1
            ],
            simulator=lambda x, theta: 1e11 * line(1e9 * x, theta * [1e-6, 1] - [0, 7]) + 5e11,
            parameters={"a": {"range": [0, 2e6]}, "b": {"range": [7, 9]}},
        )
    )
    unit = scaled["field"].map({"a": 1e6, "b": 1, "delta": 1e11, "y": 1e11})
    zero = scaled["field"].map({"a": 0, "b": 7, "delta": 0, "y": 5e11})
    restored = scaled.assign(mean=(scaled["mean"] - zero) / unit, sd=scaled["sd"] / unit)
    assert_same_posterior(fields(study_mapping()), restored, 2000)


@pytest.mark.slow
def test_dataframes_and_a_closure_fit_and_predict(tmp_path, seed):
    observed, offset = observations(), 0.0
    observed.loc[3, "y"] = np.nan

    def eta(x, theta):
        print("a simulator may print")
        return line(x, theta) + offset

    study = study_mapping(observations=observed, simulator=eta)
    results = ibfu_sweep.fit(study | {"seed": seed, "sampler": {"min_ess": 1000}}, tmp_path)
    assert sorted(set(results.fields["site"])) == [0, 1, 2, 4, 5, 6, 7, 8, 9]
    assert "row 3" in results.warnings[0]
    assert results.runs[["nrmse_y", "loss"]].isna().all(axis=None)

    predicted = ibfu_sweep.predict(results, observed)
    assert list(predicted) == list(results.fields)
    seen = predicted[predicted["site"] != 3].reset_index()
    assert_same_posterior(results.fields, seen, 1000)
    with pytest.raises(ibfu_sweep.InputError, match="Pass it again"):
        ibfu_sweep.predict(tmp_path, observed)
    with pytest.raises(ibfu_sweep.InputError, match="has changed"):
        ibfu_sweep.predict(tmp_path, observed, simulator=lambda x, theta: 2 * line(x, theta))
    pd.testing.assert_frame_equal(ibfu_sweep.predict(tmp_path, observed, simulator=line), predicted)


@pytest.mark.slow
def test_a_sweeps_run_predicts_as_the_same_fit_does(tmp_path, caplog):
    path = write_study(tmp_path, "kappa_sigma = [0.1, 0.3]")
    fitted = ibfu_sweep.fit(path, tmp_path / "fit")
    swept = ibfu_sweep.sweep(path, tmp_path / "sweep")
    at = pd.DataFrame({"x": np.linspace(0, 2, 130)})
    ours = ibfu_sweep.predict(swept.path, at, run=fitted.runs["run_id"][0][:8])
    pd.testing.assert_frame_equal(ours, ibfu_sweep.predict(fitted.path, at))
    assert "64 of 130 inputs lie outside" in caplog.text
    alone = ibfu_sweep.predict(fitted.path, at[120:121])
    assert np.allclose(alone["mean"], ours.loc[ours["site"] == 120, "mean"], atol=1e-6)


def test_rough_sds_are_named_unless_a_low_min_ess_explains_them(undisturbed):
    runs = ibfu_sweep.open_results(undisturbed).runs
    runs["mc_error_sd"] = [0.12, 0.09, 0.05, np.nan] * 3

    def notes(min_ess):
        return [note for note in run_notes(runs.assign(min_ess=min_ess), 12) if "Rough" in note]

    assert "in 6 of 12 runs" in notes(400)[0] and "up to 12%" in notes(400)[0]
    assert not notes(50)
    runs["mc_error_sd"] = [0.08] + [0.05] * 11
    assert not notes(400)
    assert not run_notes(runs[:1].assign(min_ess=400), 1)
    runs["mc_error_sd"] = [0.2] + [0.05] * 11
    assert "in 1 of 12 runs" in notes(400)[0]


def sweep_real(name, tmp_path):
    grid = {"kappa_sigma": [0.02, 0.1], "delta_sigma": [0.1, 0.5]}
    overrides = {"sweep.grid": grid, "sampler.min_ess": 100}
    study = ibfu_sweep.load_study(ROOT / "studies" / f"{name}.toml", overrides)
    results = ibfu_sweep.sweep(study, tmp_path)
    assert results.complete and len(ibfu_sweep.plot(results)) >= 4
    return results


@pytest.mark.slow
def test_spot_weld_noise_is_the_replicates(real_data, tmp_path):
    runs = sweep_real("spotweld", tmp_path).runs
    assert runs["noise_sd"].tolist() == pytest.approx([0.448] * 4, abs=0.448 / np.sqrt(2 * 108))


@pytest.mark.slow
def test_md_ddd_warns_of_extrapolation(real_data, tmp_path):
    warnings = sweep_real("md-ddd", tmp_path).warnings
    assert "emulator is extrapolating in dipoleSeparation" in warnings[0]


@pytest.mark.slow
def test_the_ball_falls_slower_than_in_a_vacuum(real_data, tmp_path):
    fields = sweep_real("ball", tmp_path).fields
    assert (fields.loc[fields["field"] == "g", "mean"] < 9.81).all()
