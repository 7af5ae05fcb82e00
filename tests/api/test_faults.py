"""A simulator that is edited, exits or hangs, and a folder that is damaged."""

import itertools
import shutil

import pytest

import ibfu_sweep
from ibfu_sweep import InputError
from ibfu_sweep.tasks.fit import FitTask
from tests.support.processes import assert_same_numbers
from tests.support.programs import Scripted
from tests.support.studies import TWELVE, command, write_study

QUIET = {"cluster": "serial", "progress": False}


@pytest.mark.slow
def test_workers_use_the_code_that_was_checked(tmp_path, undisturbed):
    path, model = write_study(tmp_path, TWELVE), tmp_path / "model.py"
    (tmp_path / "parts").mkdir()
    (helper := tmp_path / "parts" / "slope.py").write_text(
        "def of(theta):\n    return theta[:, 1]\n"
    )
    code = model.read_text().replace("+ theta[:, 1] *", "+ slope.of(theta) *")
    model.write_text(f"from parts import slope\n{code}")
    study = ibfu_sweep.load_study(path)
    model.write_text("raise RuntimeError('edited')")
    helper.write_text("def of(theta):\n    return 2 * theta[:, 1]\n")
    ibfu_sweep.sweep(study, tmp_path / "out", workers=1)
    assert_same_numbers(tmp_path / "out", undisturbed)


@pytest.mark.slow
def test_a_simulator_whose_data_change_stops_the_command_and_spoils_nothing(
    tmp_path, undisturbed, monkeypatch
):
    path, model, gain = write_study(tmp_path, TWELVE), tmp_path / "model.py", tmp_path / "gain"
    model.write_text(
        model.read_text().replace("* x[:, 0]", "* x[:, 0] * (HERE / 'gain').stat().st_size")
    )
    gain.write_text("1")
    run, calls = FitTask.run, itertools.count(1)

    def edited_in_the_third(task, context):
        if next(calls) == 3:
            gain.write_text("22")
        return run(task, context)

    monkeypatch.setattr(FitTask, "run", edited_in_the_third)
    with pytest.raises(InputError, match="not as it was checked: it gives other outputs"):
        ibfu_sweep.sweep(path, tmp_path / "out", **QUIET)
    assert ibfu_sweep.status(tmp_path / "out").done == 2
    gain.write_text("1")
    ibfu_sweep.sweep(path, tmp_path / "out", **QUIET)
    assert_same_numbers(tmp_path / "out", undisturbed)


def test_every_run_has_the_deck_and_the_files_that_were_checked(tmp_path):
    (tmp_path / "value").write_text("1.5")
    study = Scripted(tmp_path, files=["value"])
    (tmp_path / "deck.tpl").write_text(
        '#!/bin/sh\ncp value out.txt; echo 9 >"$STUDY/value"; echo false >"$STUDY/deck.tpl"\n'
    )
    assert ibfu_sweep.simulate(study, 3, study.out, **QUIET).table["y"].tolist() == [1.5] * 3
    with pytest.raises(InputError, match="another deck"):
        ibfu_sweep.simulate(study, 4, study.out, **QUIET)


@pytest.mark.parametrize(
    ("body", "said"),
    [
        ("import sys; sys.exit(0)", "called sys.exit(0)"),
        (
            "import os; print('STOP', flush=True); os._exit(0)",
            "exit status 0. It last printed: STOP",
        ),
        ("sum(range(10**15))", "did not return within sampler.timeout_s = 1"),
    ],
)
def test_a_first_call_that_exits_or_hangs_is_an_error(tmp_path, body, said):
    path = write_study(tmp_path)
    (tmp_path / "model.py").write_text(f"def eta(x, theta):\n    {body}\n")
    done = command("fit", path, "--out", tmp_path / "out", "--set=sampler.timeout_s=1")
    assert done.returncode == 2 and said in done.stderr


def test_so_it_is_from_python_even_while_it_is_imported(tmp_path):
    path = write_study(tmp_path)
    (tmp_path / "model.py").write_text("import time\ntime.sleep(20)\n")
    with pytest.raises(InputError, match="did not return"):
        ibfu_sweep.load_study(path, {"sampler.timeout_s": 0.3})


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("swept")
    path = write_study(folder, "kappa_sigma = [0.05, 0.2]", "[cv]\nfolds = 2")
    return path, ibfu_sweep.sweep(path, folder / "out", **QUIET).path


def truncate(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


@pytest.mark.parametrize("harm", [truncate, lambda path: path.unlink()], ids=["cut", "gone"])
@pytest.mark.parametrize(
    "name", ["fields.parquet", "folds.parquet", "runs.parquet", "plans.json", "problem.npz"]
)
def test_a_damaged_file_is_named_and_rebuilt(swept, tmp_path, name, harm, caplog):
    study, out = swept[0], shutil.copytree(swept[1], tmp_path / "out")
    harm(out / name)
    status = ibfu_sweep.status(out)
    assert status.state == "stopped" and name in status.problem
    if name in ("fields.parquet", "problem.npz"):
        with pytest.raises(InputError, match=name):
            ibfu_sweep.report(out)
    assert ibfu_sweep.sweep(study, out, **QUIET).complete and name in caplog.text
    assert_same_numbers(out, swept[1])
    assert ibfu_sweep.status(out).state == "finished"


def test_so_are_the_manifest_and_a_byte_within_a_table(swept, tmp_path, caplog):
    study, out = swept[0], shutil.copytree(swept[1], tmp_path / "out")
    (out / "simulations").mkdir()  # the user's own, which is no sign of damage
    truncate(out / "manifest.json")
    with pytest.raises(InputError, match=r"manifest\.json"):
        ibfu_sweep.status(out)
    content = bytearray((out / "slices.parquet").read_bytes())
    content[len(content) // 2] ^= 0xFF
    (out / "slices.parquet").write_bytes(content)
    assert ibfu_sweep.sweep(study, out, **QUIET).complete
    assert "manifest.json" in caplog.text and "slices.parquet is damaged" in caplog.text
    assert_same_numbers(out, swept[1])


@pytest.mark.slow
def test_a_search_and_simulations_are_rebuilt_too(tmp_path):
    path = write_study(tmp_path / "a", extra="[cv]\nfolds = 2\n[optimize]\ntrials = 2")
    before = ibfu_sweep.optimize(path, tmp_path / "out", **QUIET)
    fields, chosen = set(before.fields["run_id"]), before.search["trial"]
    for name in ("fields.parquet", "trials.parquet", "optimize.json"):
        truncate(tmp_path / "out" / name)
    after = ibfu_sweep.optimize(path, tmp_path / "out", **QUIET)
    assert set(after.fields["run_id"]) == fields and after.search["trial"] == chosen

    study = Scripted(tmp_path / "b")
    table = ibfu_sweep.simulate(study, 3, study.out, **QUIET).table
    truncate(study.out / "simulations.parquet")
    assert "simulations.parquet is damaged" in ibfu_sweep.status(study.out).problem
    assert ibfu_sweep.simulate(study, 3, study.out, **QUIET).table["y"].equals(table["y"])
    assert study.noted("started") == [1, 2, 3]
