"""Units and labels, from a table's headings to every figure and sentence."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import ibfu_sweep
from ibfu_sweep.analysis.results import stored_runs
from ibfu_sweep.analysis.sweep_summary import SweepSummary
from ibfu_sweep.cli.summary import describe_explanation, describe_results
from ibfu_sweep.figures.selection import figures
from ibfu_sweep.figures.style import styled
from ibfu_sweep.tables.units import split_unit
from tests.support.linear import fitted, line, observed


@pytest.mark.parametrize(
    ("heading", "text", "unit"),
    [
        ("stress (MPa)", "stress", "MPa"),
        ("T[K]", "T", "K"),
        ("k (W/(m K))", "k", "W/(m K)"),
        ("torque_(N m)", "torque", "N m"),
        ("area (mm²)", "area", "mm²"),
        ("hardness [HV]", "hardness", "HV"),
        ("strain (-)", "strain", ""),
        *((k, k, "") for k in ["f(x)", "log(N)", "theta[1]", "stress (measured)", "(K)"]),
    ],
)
def test_a_headings_unit(heading, text, unit):
    assert split_unit(heading) == (text, unit)


def started(folder, observed_head, simulated_head):
    runs = np.random.default_rng(0).random((30, 3))
    tables = {"observations": observed(0), "simulations": np.c_[runs, line(runs, runs[:, 1:])]}
    for (role, rows), head in zip(tables.items(), [observed_head, simulated_head], strict=True):
        np.savetxt(folder / f"{role}.csv", rows, "%.4f", ",", header=head, comments="")
    return ibfu_sweep.init(folder, **{role: folder / f"{role}.csv" for role in tables})


@pytest.mark.parametrize(
    "heads",
    [
        ("time,stress\ns,MPa", "time,a,b,stress\n(s),(MPa),(-),(MPa)"),
        ("A test\ntime,stress\n[s],[MPa]", "time,a,b,stress\n,MPa,,"),
        ("time (s),stress (MPa)", "time (s),a [MPa],b,stress (MPa)"),
    ],
)
def test_init_takes_them_from_a_row_or_a_heading(tmp_path, heads):
    found = started(tmp_path, *heads)
    labels = ibfu_sweep.load_study(found.path).problem.labels.values()
    assert sorted(labels) == [("a", "MPa"), ("stress", "MPa"), ("time", "s")]
    assert "  Units: time in s, stress in MPa, a in MPa" in found.description


def test_tables_in_different_units_are_warned_of(tmp_path):
    found = started(tmp_path, "time,stress\ns,GPa", "time,a,b,stress\ns,-,-,MPa")
    (note,) = [each for each in found.description if "Check the units" in each]
    assert "GPa in" in note and "MPa in" in note


@pytest.mark.slow
def test_they_reach_every_axis_and_sentence_and_change_no_run(tmp_path, caplog):
    table = pd.concat([observed(k, 4).assign(bar=k) for k in range(3)]).rename(
        columns={"x": "in_1", "y": "out_1"}
    )
    keys = {"output": "out_1", "specimen": "bar", "noise_sd": None}
    grid = {"sampler.min_ess": 50, "model.delta": True, "cv.folds": 2}

    def fit(**shown):
        parameters = {f"par_{k}": {"range": [0, 2]} | shown.get(f"par_{k}", {}) for k in (1, 2)}
        named = {
            "inputs": {"in_1": shown.get("in_1", {})},
            "outputs": {"out_1": shown.get("out_1", {})},
        }
        return fitted(tmp_path, table, grid, parameters=parameters, **named, **keys)

    before = fit().runs
    words = {"in_1": "Length", "out_1": "Force", "par_1": "Offset", "par_2": "Stiffness"}
    units = dict(zip(words, ["mm", "N", "kN", "N/mm"], strict=True))
    results = fit(**{k: {"label": words[k], "unit": units[k]} for k in words})
    pd.testing.assert_frame_equal(results.runs, before)

    stored, explanation = stored_runs(results), ibfu_sweep.explain(results)
    ibfu_sweep.summary(results), ibfu_sweep.sobol(results)
    with styled():
        every = dict(figures(stored, None, SweepSummary(stored), None))
    axes = [k for f in every.values() for a in f.axes for k in (a.get_xlabel(), a.get_ylabel())]
    assert {"corner", "specimens", "curves", "sobol"} <= set(every)
    assert {"Length (mm)", "Force (N)", "Offset (kN)", "Stiffness (N/mm)"} <= set(axes)
    texts = [k.get_text() for f in every.values() for k in f.findobj(Text)]
    said = describe_results(stored) + describe_explanation(stored, explanation)
    assert not re.findall("in_1|out_1|par_[12]", " ".join(texts) + said.replace(str(tmp_path), ""))
    assert re.search(r"Stiffness: mean .* N/mm", said) and re.search(r"noise_sd: \S+ N\n", said)

    found = ibfu_sweep.predict(results, pd.DataFrame({"Length (mm)": [1.5]}), measurement=True)
    assert found["unit"].tolist() == ["kN", "N/mm", "N", "N", "N"]
    tree = ibfu_sweep.to_arviz(results)["posterior"]
    assert tree["parameter_unit"].values.tolist() == ["kN", "N/mm"]
    assert tree["signal"].attrs == {"units": "N"}
    (tmp_path / "at.csv").write_text("in_1\n(cm)\n1.5\n")
    ibfu_sweep.predict(results, tmp_path / "at.csv")
    assert "in_1 is in cm in" in caplog.text and "mm in the study" in caplog.text
