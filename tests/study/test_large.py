"""Many observations are read, and drawn, at a cost that grows no faster than their count."""

import io
import time

import numpy as np
import pandas as pd
import pytest

from ibfu_sweep import InputError, load_study
from ibfu_sweep.figures.along import Along
from ibfu_sweep.figures.posterior import agreement_figure, curves_figure
from ibfu_sweep.figures.style import styled
from ibfu_sweep.figures.thinning import MOST_MARKS
from ibfu_sweep.figures.validation import held_out_figure
from ibfu_sweep.tables import text_table
from tests.support.studies import study_mapping


def scattered(count):
    x = np.random.default_rng(0).random((count, 3))
    return pd.DataFrame(x, columns=list("uvw")).assign(y=x.sum(1))


@pytest.mark.slow
def test_reading_takes_time_in_proportion(tmp_path):
    def seconds(count):
        # A label that might mark a subtotal, and `every`, each look at the other rows.
        table = scattered(count).assign(kind=np.resize(["min", "mean", "max"], count))
        table.to_csv(tmp_path / "seen.csv", index=False)
        inputs = {"u": {"every": 2}, "v": {}, "w": {}}
        started = time.process_time()
        study = load_study(study_mapping(observations=tmp_path / "seen.csv", inputs=inputs))
        assert len(study.problem.observations.y) == count
        return time.process_time() - started

    assert seconds(100_000) < 25 * seconds(10_000)


def test_the_limits_count_values_and_rows_but_not_a_header(monkeypatch):
    wide = pd.DataFrame(np.ones((2001, 100)), columns=[f"y_{k}" for k in range(100)])
    with pytest.raises(InputError, match=r"200100 observed values\. The limit is 200000"):
        load_study(study_mapping(observations=wide, outputs={"y": {"columns": "y_{x}"}}))
    monkeypatch.setattr(text_table, "MAX_ROWS", 5)
    assert len(text_table.split(b"x,y\n" + b"1,2\n" * 5, "five")[0].rows) == 5
    with pytest.raises(InputError, match="over 5 rows"):
        text_table.split(b"x,y\n" + b"1,2\n" * 6, "six")


@pytest.mark.slow
def test_figures_draw_some_of_them_and_say_so():
    table = scattered(100_000)
    study = load_study(study_mapping(observations=table, inputs=list("uvw")))
    problem, y = study.problem, table["y"]
    run = pd.Series(study.settings().columns(problem) | {"run_id": "r", "converged": True})
    rows = pd.DataFrame(problem.inputs.columns(problem.observations.x))
    rows = rows.assign(kind="y", field="y", output="y", site=table.index)
    rows = rows.assign(mean=y, sd=0.1, q025=y - 0.2, q975=y + 0.2)
    scores = {"cv": '{"scheme": "kfold"}', "cv_coverage_50": 0.5, "cv_coverage_95": 0.95}
    with styled():
        for figure in [
            agreement_figure(problem, run, rows, ""),
            curves_figure(problem, run, rows, "", Along.each(problem)[0]),
            held_out_figure(problem, pd.Series({**run, **scores}), rows.assign(observed=y)),
        ]:
            assert "of 100,000 observations" in figure.axes[0].get_title("right")
            assert max(len(k.get_xdata()) for each in figure.axes for k in each.lines) <= MOST_MARKS
            figure.savefig(content := io.BytesIO(), format="svg")
            assert content.tell() < 2e6
