"""Small files shaped like users' own, through their study.toml and through `init`."""

from pathlib import Path

import pytest

import ibfu_sweep

CASES = Path(__file__).with_name("cases")
DECAY = {"a": (2.4, 0.03), "k": (0.8, 0.015)}
# Each parameter's true value, and the greatest sd that these data should leave.
RIGHT = {
    "wide-curves": DECAY,
    "no-inputs": {"g": (9.806, 0.01)},
    "categorical-input": DECAY,
    "log-range-input": {"s0": (280, 2), "c": (0.03, 0.0015)},
}


def assert_right(case, study, out, seed, tight=True):
    """The sds are those of the `tight` default prior. The broad one lets the parameters drift."""
    overrides = {"seed": seed} | ({"prior": {}} if tight else {})
    results = ibfu_sweep.fit(ibfu_sweep.load_study(study, overrides), out, cluster="serial")
    assert results.runs["converged"].all()
    found = results.fields.groupby("field")[["mean", "sd"]].mean()
    for name, (truth, widest) in RIGHT[case].items():
        assert found.loc[name, "sd"] < widest or not tight
        assert abs(found.loc[name, "mean"] - truth) < 2 * found.loc[name, "sd"]
    return results


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "observations"),
    [*((case, "obs.csv") for case in RIGHT), ("wide-curves", "obs_long.csv")],
)
def test_through_init(case, observations, tmp_path, seed):
    files = {"observations": CASES / case / observations, "simulations": CASES / case / "runs.csv"}
    started = ibfu_sweep.init(tmp_path, **files)
    assert assert_right(case, started.path, tmp_path / "out", seed).warnings == []
    assert_right(case, started.path, tmp_path / "broad", seed, tight=False)
    said = {
        "wide-curves": "Output: y (a curve, in the columns y_{t})",
        "no-inputs": "Inputs: none",
        "categorical-input": "material (a category of brass, nylon, steel)",
        "log-range-input": "e (on a log scale)",
    }
    assert said[case] in "\n".join(started.description)


def test_no_inputs(tmp_path, seed):
    results = assert_right("no-inputs", CASES / "no-inputs", tmp_path, seed)
    g = ibfu_sweep.predict(results).set_index("field").loc["g"]
    assert g["mean"] == pytest.approx(9.806, abs=0.002) and g["sd"] == pytest.approx(
        0.008, rel=0.25
    )
    assert results.samples["theta_g"].mean() == pytest.approx(9.806, abs=0.003)


def test_a_level_that_is_simulated_but_never_observed(tmp_path, seed):
    results = assert_right("categorical-input", CASES / "categorical-input", tmp_path, seed)
    assert set(results.fields["x_material"]) == {"steel", "brass"}
    (tmp_path / "new.csv").write_text("material,t\nnylon,1\nSTEEL ,1\n")
    y = ibfu_sweep.predict(results, tmp_path / "new.csv").query("kind == 'y'")
    assert y["x_material"].tolist() == ["nylon", "steel"]
    assert y["mean"].iloc[0] == pytest.approx(y["mean"].iloc[1] / 2, abs=3 * y["sd"].iloc[0])


def test_a_log_scale_is_chosen_aloud_and_a_folder_begun_without_it_goes_on(tmp_path, seed):
    study = CASES / "log-range-input"
    results = assert_right("log-range-input", study, tmp_path / "log", seed)
    assert "put on a log scale" in results.warnings[0]

    quick = {"sampler": {"min_ess": 5, "max_draws": 256}, "model.method": "koh"}
    linear = ibfu_sweep.load_study(study, quick | {"problem.inputs.e.log": False})
    first = ibfu_sweep.fit(linear, tmp_path / "old", cluster="serial").runs
    again = ibfu_sweep.fit(ibfu_sweep.load_study(study, quick), tmp_path / "old", cluster="serial")
    assert again.runs.equals(first)
