"""Designs, adding their runs to a folder, and what rounds gain."""

import numpy as np
import pandas as pd
import pytest

import ibfu_sweep
from ibfu_sweep import InputError
from ibfu_sweep.store.writer import Writer
from tests.support.rounds import errors
from tests.support.studies import command, observations, study_mapping


def run(table):
    return table.assign(y=table["a"] + np.sin(2 * table["b"] * table["x"]) / 2)


def with_table(table):
    parameters = {name: {"range": [0, 2], "best": 1} for name in "ab"}
    return study_mapping(simulator=None, simulations=table, parameters=parameters)


def test_a_design_respects_logs_bounds_categories_and_curves():
    observed = {"t": [0, 1, 2], "rate": [1e-3, 1e-3, 1e3], "alloy": list("cab"), "held": 5, "y": 1}
    parameters = {"k": {"range": [1e-6, 1], "log": True}, "n": {"range": [0, 4], "bounds": [1, 9]}}
    inputs = {"t": {"curve": True}, "rate": {}, "alloy": {}, "held": {}}
    problem = {"observations": pd.DataFrame(observed), "inputs": inputs, "output": "y"}
    table = ibfu_sweep.design({"problem": problem | {"parameters": parameters}}, 30)
    assert list(table) == ["rate", "alloy", "held", "k", "n"] and set(table["held"]) == {5}
    assert table["alloy"].value_counts().tolist() == [10] * 3
    for shares in (
        np.log10(table["rate"]) / 6 + 0.5,
        -np.log10(table["k"]) / 6,
        (table["n"] - 1) / 3,
    ):
        assert sorted(np.floor(30 * shares).clip(0, 29)) == [*range(30)]


@pytest.mark.slow
def test_the_command_needs_no_table_yet_and_overwrites_no_results(tmp_path):
    observations().to_csv(tmp_path / "seen.csv", index=False)
    (tmp_path / "study.toml").write_text(
        '[problem]\nobservations = "seen.csv"\nsimulations = "runs.csv"\ninputs = ["x"]\n'
        'output = "y"\nparameters = { a = { range = [0, 2] }, b = { range = [0, 2] } }'
    )
    path = tmp_path / "runs.csv"
    assert command("design", tmp_path, "--runs", 12, "--out", path).returncode == 0
    run(pd.read_csv(path)).to_csv(path, index=False)
    with pytest.raises(InputError, match="will not be overwritten"):
        ibfu_sweep.design(tmp_path, 5, path)
    assert not len(ibfu_sweep.design(tmp_path, 12).merge(pd.read_csv(path)))


@pytest.mark.slow
def test_runs_from_a_fit_lie_near_its_posterior_and_can_be_added(tmp_path, caplog):
    table = run(ibfu_sweep.design(with_table(None), 15))
    old = ibfu_sweep.fit(with_table(table), tmp_path, progress=False)
    fields, run_id = old.fields, old.runs["run_id"][0]
    more = ibfu_sweep.design(with_table(table), 12, results=tmp_path)
    found = fields.query("field == 'a'")
    inside = [
        each["a"].between(found["q025"].min(), found["q975"].max()).mean() for each in (more, table)
    ]
    assert inside[0] > 2 * inside[1]
    assert more["a"].std() < table["a"].std() / 2

    both = pd.concat([run(more), table])
    new = ibfu_sweep.fit(with_table(both), tmp_path, progress=False)
    assert "Simulations were added" in caplog.text and sorted(new.runs["simulations"]) == [15, 27]
    kept = new.fields[new.fields["run_id"] == run_id].reset_index(drop=True)
    pd.testing.assert_frame_equal(kept, fields)
    assert "rests on 15 simulations" in ibfu_sweep.report(tmp_path, run=run_id).read_text()
    with pytest.raises(InputError, match="may be added, but 1 of its own are gone"):
        ibfu_sweep.fit(with_table(both[1:]), tmp_path)


@pytest.mark.slow
def test_setting_an_edition_aside_can_be_cut_short(tmp_path, monkeypatch):
    table = run(ibfu_sweep.design(with_table(None), 20))
    run_id = ibfu_sweep.fit(with_table(table[:15]), tmp_path, progress=False).runs["run_id"][0]
    at, set_aside = pd.DataFrame({"x": [0.5]}), Writer._set_aside
    before = ibfu_sweep.predict(tmp_path, at)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Writer, "_set_aside", lambda *given: set_aside(*given) or 1 / 0)
        ibfu_sweep.fit(with_table(table), tmp_path)
    for _ in range(2):
        pd.testing.assert_frame_equal(ibfu_sweep.predict(tmp_path, at, run=run_id), before)
        assert ibfu_sweep.fit(with_table(table), tmp_path, progress=False).complete


@pytest.mark.slow
def test_rounds_leave_less_error_where_the_posterior_is(tmp_path, seed):
    (one, three), _ = errors("kinetics", tmp_path, seed, bounded=True)
    assert three[0] < one[0]
