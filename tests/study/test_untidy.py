"""Files as people really have them, through their study.toml and through `init`."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ibfu_sweep
from ibfu_sweep import InputError
from ibfu_sweep.tables.reading import read_table

CASES = Path(__file__).with_name("cases")
OBSERVED, RUNS = (
    pd.read_csv(CASES / "crashed-runs-zero/obs.csv"),
    pd.read_csv(CASES / "totals-row/runs.csv"),
)
LINES = "line 9, line 25, line 43"
# What must be said of each.
RIGHT = {
    "sentinel-runs": f"left out {LINES}, where y is -9999",
    "crashed-runs-zero": f"y is 0 at {LINES}, which the other rows contradict",
    "ensemble-join": "joined by real_name",
    "extra-outputs": "half_life in the simulations, which follows from",
    "log-range-parameter": "on a log scale",
    "date-input": "date",
    "percent-header": "t",
    "long-preamble": "skipped lines 1 to 2, 4 to 6: a title, units or prose",
    "title-with-comma": "skipped line 1",
    "totals-row": "left out line 14 (labelled 'Total')",
}


def problem_of(observed=OBSERVED, runs=RUNS, **keys):
    names = {"inputs": ["t"], "output": "y", "parameters": ["a", "k"]}
    return ibfu_sweep.load_study(
        {"problem": {"observations": observed, "simulations": runs} | names | keys}
    ).problem


def with_y(table, rows, value):
    return table.astype({"y": object}).assign(y=lambda t: t["y"].mask(t.index.isin(rows), value))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "way"),
    [
        (k, way)
        for k in RIGHT
        for way in ("init", "study")
        if (k, way) != ("extra-outputs", "study")
    ],
)
def test_each_case_gives_the_right_parameters(tmp_path, seed, case, way):
    folder, said = CASES / case, RIGHT[case]
    overrides = {"seed": seed, "prior": {}, "sampler.min_ess": 100}
    lines = []
    if way == "init":
        runs = sorted(folder.glob("runs.*")) or [folder / "par.csv", folder / "out.csv"]
        lines = ibfu_sweep.init(
            tmp_path, observations=next(folder.glob("obs.*")), simulations=runs
        ).description
    study = ibfu_sweep.load_study(tmp_path if lines else folder, overrides)
    assert said in "\n".join(lines or [*study.problem.reading, *study.problem.notes])
    if case == "crashed-runs-zero":
        assert "Until you mend the runs" in ibfu_sweep.check(study).warnings[-1]
        study = ibfu_sweep.load_study(
            tmp_path if lines else folder, overrides | {"problem.simulated_missing": 0}
        )
    results = ibfu_sweep.fit(study, tmp_path / "out", progress=False)
    found = results.fields.query("kind == 'theta'").groupby("field")[["mean", "sd"]].mean()
    truth = {"perm": 3e-14} if case == "log-range-parameter" else {"a": 2.4, "k": 0.8}
    assert list(found.index) == list(truth) and results.runs["converged"].all()
    assert found["mean"].tolist() == pytest.approx(list(truth.values()), rel=0.05, abs=0)
    assert not [note for note in results.warnings if "emulator" in note]


@pytest.mark.parametrize(
    "mark", [-9999, -999.25e30, 9999, -99.9, 9.96921e36, "FAILED", "*****", "-", "-1.#IND"]
)
def test_marks_of_a_missing_value_in_either_table(mark):
    problem = problem_of(with_y(OBSERVED, [3], mark), with_y(RUNS, [5, 7], mark))
    assert (len(problem.observations.y), problem.simulated) == (11, 58)
    assert "row 3" in problem.notes[0] and "row 5, row 7" in problem.notes[1]


def test_what_the_study_says_of_marks_is_final():
    marked = with_y(with_y(RUNS, [5], -999), [6], "oops")
    with pytest.raises(InputError, match=r"'oops' .* problem\.simulated_missing"):
        problem_of(runs=marked)
    assert problem_of(runs=marked, simulated_missing=["oops"]).runs[0].y.min() == -999
    assert problem_of(runs=marked, simulated_skip=["5-6", 20]).simulated == 57


@pytest.mark.parametrize(
    "runs",
    [
        RUNS.assign(y=500 * (RUNS["y"] - RUNS["y"][10]) - 999),
        RUNS.assign(y=(RUNS["y"] - 0.4).clip(lower=0)),
        RUNS.assign(y=RUNS["a"] * np.sqrt((RUNS["t"] - 0.5).clip(lower=0))),
        RUNS.assign(
            t=RUNS["t"].where(RUNS.index > 5, 0),
            y=(RUNS["a"] * RUNS["t"] ** 0.2).where(RUNS.index > 5, 0),
        ),
    ],
    ids=["a true -999", "clipped", "an onset", "at the origin"],
)
def test_true_values_stay_and_are_not_doubted(runs):
    problem = problem_of(runs=runs)
    assert problem.simulated == 60 and not [note for note in problem.notes if "row " in note]


def test_a_zero_that_the_other_observations_contradict_is_named():
    assert "y is 0 at row 3, which" in problem_of(with_y(OBSERVED, [3], 0)).notes[0]


def test_so_are_curves_of_zeros_and_not_the_zeros_that_all_curves_start_from():
    runs = RUNS[["a", "k"]].merge(pd.DataFrame({"t": np.linspace(0, 3, 7)}), how="cross")
    runs["y"] = (runs["a"] * (1 - np.exp(-runs["k"] * runs["t"]))).where(runs.index // 7 != 2, 0)
    (note,) = [each for each in problem_of(runs=runs).notes if "contradict" in each]
    assert "at row 15, row 16, row 17, row 18, row 19, row 20, which" in note


@pytest.mark.parametrize(
    "text",
    [
        "Rig 7, day 2\nOperator: none, 3\n\nx,y\n1,5\n2,7\n3,4\n4,6\n5,9\n"
        "End of record, page 2 of 2, signed\n",
        "Probe;x;y\na;1;5\nb;2;7\na;3;4\nb;4;6\na;5;9\nMittelwert;;6,2\n",
        "lot,x,y\na,1,5\nb,2,7\na,3,4\nb,4,6\na,5,9\n平均,3,6.2\n",
        "x,y\n1,5\n2,7\n3,4\n4,6\n5,9\nИтого,31\n",  # noqa: RUF001
        "Creep test, rig seven\nx,y\n1,5\n2,7\n3,4\n4,6\n5,9\nTotal,31\nMean,6.2\n",
        "x,y\n[mm],[kN]\n1,5\n2,7\nx,y\n3,4\n4,6\n5,9\n15,31\n",
        "! written by hand, on the 3rd\n% x y\n1 5\n2 7\n% a pause\n3 4\n4 6\n5 9\n",
        "%x\ty\n1\t5\n2\t7\n3\t4\n4\t6\n5\t9\n",
        "Notes, few, on 5 tests\n x   y\n--- ---\n 1   5\n 2   7\n 3   4\n 4   6\n 5   9\n",
        "load;x;y\nmin;1;5\nmax;2;7\ntotal;3;4\nmin;4;6\nmax;5;9\nSum;15;31\nSum;30;62\n",
        "Mass,12\n\nid,x,y\na,1,5\nb,2,7\nc,3,4\nd,4,6\ne,5,9\n",
    ],
)
def test_what_surrounds_a_table(tmp_path, text):
    (tmp_path / "table").write_text(text)
    table = read_table(tmp_path / "table", "observations")
    assert table.numbers(["x", "y"]).T.tolist() == [[1, 2, 3, 4, 5], [5, 7, 4, 6, 9]]
    assert table.remarks or table.notes or text.startswith("%x")


@pytest.mark.parametrize("rows", [["about 5", 7, 4, 6], [5, 7, 4, "oops"]])
def test_a_spoilt_row_at_either_end_is_not_taken_for_prose(tmp_path, rows):
    lines = [f"2020-01-2{day},{value}" for day, value in enumerate(rows)]
    (tmp_path / "table").write_text("\n".join(["date,y", *lines]))
    with pytest.raises(InputError, match="in column 'y' is not a number"):
        read_table(tmp_path / "table", "observations").numbers(["y"])


@pytest.mark.parametrize(
    "rows", ["a,1,5 b,2,7 a,3,4 b,4,6 a,5,9 c,3,6.3", "a,1,2 b,2,4 c,4,8 d,5,10 e,3,6 f,3,6"]
)
def test_a_last_row_that_is_only_near_the_means_or_is_named_like_the_rest_stays(tmp_path, rows):
    (path := tmp_path / "table.csv").write_text("\n".join(["lot,x,y", *rows.split()]))
    assert len(read_table(path, "observations")) == 6


@pytest.mark.parametrize(
    "order", ["a b u v w", "u v w a b", "u a b v w", "t a b u v extra w", "t kelvin a b u v w"]
)
@pytest.mark.parametrize("draw", ["uniform", "normal"])
def test_init_keeps_a_parameter_that_several_outputs_would_explain(tmp_path, order, draw):
    rng = np.random.default_rng(0)
    a, b = getattr(rng, draw)(size=(2, 80))
    t = rng.random(80) * ("t" in order.split())
    columns = {"u": a - b + t, "v": a + b, "w": a * b + t, "extra": np.exp(2 * (a - b + t))}
    columns["kelvin"] = t + 273
    runs = pd.DataFrame({"t": t, "a": a, "b": b} | columns)[order.split()]
    runs.to_csv(tmp_path / "runs.csv", index=False)
    runs.filter(list("tuvw"))[:9].to_csv(tmp_path / "obs.csv", index=False)
    files = {"observations": tmp_path / "obs.csv", "simulations": tmp_path / "runs.csv"}
    study = ibfu_sweep.load_study(ibfu_sweep.init(tmp_path, **files).path)
    assert study.problem.parameters.names == ("a", "b")


def test_the_studys_names_choose_between_two_headers(tmp_path):
    (tmp_path / "obs.csv").write_text(
        OBSERVED.to_csv(index=False).replace("\n", "\ntime since start,signal\n\n", 1)
    )
    assert len(problem_of(str(tmp_path / "obs.csv")).observations.y) == 12


def test_files_are_joined_by_their_labels_in_any_order(tmp_path):
    labelled = RUNS.assign(run=[f"r{k}" for k in RUNS.index])
    labelled.drop(columns="y").to_csv(paths := tmp_path / "in.csv", index=False)
    labelled[["y", "run"]][::-1].to_csv(tmp_path / "out.csv", index=False)
    paths = [str(paths), str(tmp_path / "out.csv")]
    assert problem_of(runs=paths).hashes == problem_of().hashes
    labelled[["y"]].assign(run=RUNS.index).to_csv(tmp_path / "out.csv", index=False)
    with pytest.raises(InputError, match="both have 'run', but its values do not pair"):
        problem_of(runs=paths)


@pytest.mark.slow
def test_dates_are_shown_as_dates_and_never_guessed(tmp_path):
    folder = shutil.copytree(CASES / "date-input", tmp_path / "study")
    days, observed = (
        ibfu_sweep.load_study(folder).problem.observations.x,
        pd.read_csv(folder / "obs.csv"),
    )
    assert np.diff(days[:, 0]).tolist() == [3] * 9
    for style in ("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%B %d, %Y", "%Y/%m/%d %H:%M"):
        written = observed.assign(date=pd.to_datetime(observed["date"]).dt.strftime(style))
        written.to_csv(folder / "obs.csv", index=False)
        assert (ibfu_sweep.load_study(folder).problem.observations.x == days).all()

    observed[4:8].assign(date=[f"{day:02}/02/2020" for day in (1, 4, 7, 10)]).to_csv(
        folder / "obs.csv", index=False
    )
    with pytest.raises(InputError, match=r"line 2: the day and the month .*date\.date_format"):
        ibfu_sweep.load_study(folder)
    changes = {"problem.inputs.date.date_format": "%d/%m/%Y", "sampler.min_ess": 30}
    study = ibfu_sweep.load_study(folder, changes | {"sweep.grid.kappa_sigma": [0.05, 0.1]})
    results = ibfu_sweep.sweep(study, tmp_path / "out", cluster="serial", progress=False)
    predicted = ibfu_sweep.predict(results, pd.DataFrame({"date": ["02/02/2020"]}))
    assert ",2020-02-02," in predicted.to_csv()
    assert '"date":true' in ibfu_sweep.report(results).read_text()


def test_a_folder_that_began_on_a_linear_scale_stays_on_it(tmp_path):
    quick = {"sampler": {"min_ess": 1, "max_draws": 8}}
    linear = ibfu_sweep.load_study(
        CASES / "log-range-parameter", quick | {"problem.parameters.perm.log": False}
    )
    assert (
        "Until you mend the linear scale"
        in ibfu_sweep.fit(linear, tmp_path, progress=False).warnings[1]
    )
    unsaid = ibfu_sweep.load_study(CASES / "log-range-parameter", quick)
    assert len(ibfu_sweep.fit(unsaid, tmp_path, progress=False).runs) == 1


@pytest.mark.slow
@pytest.mark.parametrize("curved", [False, True])
def test_extrapolation_is_warned_of_only_where_it_misleads(tmp_path, seed, curved):
    """The observations ask for a = 2.4, and the runs stop at 2.2."""
    runs = RUNS.assign(a=1.4 + 0.4 * (RUNS["a"] - 1), k=0.8 + 0.2 * (RUNS["k"] - RUNS["k"].mean()))
    bump = curved * 0.1 * np.sin(25 * runs["a"])
    runs["y"] = (runs["a"] + bump) * np.exp(-0.8 * runs["t"]) - 0.3 * (runs["k"] - 0.8)
    problem = {"observations": OBSERVED, "simulations": runs, "inputs": ["t"], "output": "y"}
    problem["parameters"] = {"a": {"best": 2.3}, "k": {}}
    study = {"seed": seed, "problem": problem, "sampler": {"min_ess": 100}}
    results = ibfu_sweep.fit(study, tmp_path, progress=False)
    assert results.runs["outside_simulations"][0] > 0.5
    assert any("extrapolating in the parameters" in note for note in results.warnings) == curved


@pytest.mark.parametrize("curved", [False, True])
def test_an_input_just_beyond_the_runs_is_warned_of_only_where_it_misleads(seed, curved):
    rng = np.random.default_rng(seed)
    runs = pd.DataFrame({"t": np.linspace(0, 1, 12).repeat(4), "a": rng.uniform(1, 2, 48)})
    runs["y"] = runs["a"] + (np.abs(np.sin(8 * runs["t"])) if curved else runs["t"])
    observed = pd.DataFrame({"t": [0, 0.3, 0.6, 1.09], "y": [1.5, 1.6, 1.7, 1.8]})
    problem = {"observations": observed, "simulations": runs, "inputs": ["t"], "output": "y"}
    warnings = ibfu_sweep.check({"problem": problem | {"parameters": ["a"]}}).warnings
    assert any("extrapolating in t" in note and "1 of 4" in note for note in warnings) == curved
