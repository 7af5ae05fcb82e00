import numpy as np
import pandas as pd
import pytest

import ibfu_sweep
from ibfu_sweep.analysis.results import stored_runs
from ibfu_sweep.figures.posterior import posterior_figure
from ibfu_sweep.figures.sensitivity import one_at_a_time
from ibfu_sweep.figures.style import styled

COST, AWKWARD = r"cost $\frac_$", "../a<b>"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Two inputs with awkward names, two methods, and a sweep in blocks."""
    x = np.array([[u, v] for u in np.linspace(0, 1, 4) for v in np.linspace(1, 3, 3)])
    observed = pd.DataFrame(x, columns=[COST, AWKWARD]).assign(y=1.3 * x.sum(1) + np.sin(x[:, 0]))
    study = {
        "problem": {
            "observations": observed,
            "simulator": lambda x, theta: theta[:, 0] * x.sum(1),
            "truth": observed.assign(_gain=1.3, delta=np.sin(x[:, 0])),
            "inputs": [COST, AWKWARD],
            "parameters": {"_gain": {"range": [0, 2]}},
            "output": "y",
        },
        "sampler": {"min_ess": 50},
        "sweep": {
            "grid": [
                {"method": ["ibfu", "ib"], "kappa_sigma": [0.1, 0.3]},
                {"kappa_length": 0.5, "kappa_sigma": [0.02]},
            ]
        },
    }
    return ibfu_sweep.sweep(study, tmp_path_factory.mktemp("figures"))


@pytest.mark.parametrize(
    ("kind", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?x")]
)
@pytest.mark.slow
def test_every_figure_is_drawn_from_the_folder_alone(results, kind, start):
    paths = ibfu_sweep.plot(str(results.path), format=kind)
    assert {path.parent for path in paths} == {results.path / "figures"}
    names = ["posterior", "agreement", "residuals", "sensitivity", "sensitivity", "loss"]
    names += ["heatmaps", "loss", "averaged", "effects"]
    assert [path.stem.split("_")[0] for path in paths] == names
    assert all(path.read_bytes().startswith(start) for path in paths)


def test_the_posterior_shows_the_stored_means_under_the_users_names(results):
    run = results.best()
    slices = results.slices[results.slices["run_id"] == run["run_id"]]
    with styled():
        figure = posterior_figure(stored_runs(results).problem, run, slices, "best")
        doubtful = posterior_figure(
            stored_runs(results).problem, run.replace({True: False}), slices, "best"
        )
    panel = next(each for each in figure.axes if each.get_ylabel().startswith("_gain"))
    stored = slices[(slices["field"] == "_gain") & (slices["along"] == COST)]
    assert np.array_equal(panel.lines[0].get_xydata(), stored[[f"x_{COST}", "mean"]])
    assert panel.get_xlabel() == COST and not panel.xaxis.label.get_parse_math()
    assert "truth" in [text.get_text() for text in figure.legends[0].get_texts()]
    assert "NOT CONVERGED" in doubtful.get_suptitle()
    assert "NOT CONVERGED" not in figure.get_suptitle()


def test_sensitivity_holds_the_other_settings_where_it_can(results):
    runs = results.runs
    centre = runs.query("method == 'ibfu' and kappa_sigma == 0.3").iloc[0]
    lines = one_at_a_time(runs, centre)
    assert list(lines) == ["kappa_length", "kappa_sigma", "method"]
    assert lines["kappa_sigma"]["kappa_sigma"].tolist() == [0.1, 0.3]
    assert lines["kappa_sigma"]["exact"].all()
    assert lines["kappa_length"]["exact"].tolist() == [False, True]
