"""`simulate`, with real processes."""

import json
import signal

import pandas as pd
import psutil
import pytest

import ibfu_sweep
from ibfu_sweep import InputError
from tests.support.processes import background
from tests.support.programs import DECK, Scripted
from tests.support.studies import command, wait_for

HOLD = 'while [ $IBFU_RUN -gt 4 ] && [ -e "$STUDY/before" ]; do sleep 0.1; done'


def simulate(study, runs, overrides=None, **options):
    options = {"cluster": "serial", "progress": False} | options
    return ibfu_sweep.simulate(ibfu_sweep.load_study(study, overrides), runs, study.out, **options)


@pytest.mark.slow
def test_it_goes_on_to_a_larger_total_and_each_fit_says_what_it_rests_on(tmp_path):
    study = Scripted(tmp_path)
    with pytest.raises(InputError, match="ibfu-sweep simulate"):
        ibfu_sweep.fit(study, study.out)
    assert simulate(study, 10).complete
    first = ibfu_sweep.fit(study, study.out, progress=False).runs.iloc[0]
    before = ibfu_sweep.predict(study.out, pd.DataFrame({"x": [0.5]}))
    simulate(study, 14)
    assert ibfu_sweep.status(study.out).done == 14 and study.noted("started") == [*range(1, 15)]

    table = pd.read_parquet(study.out / "simulations.parquet")
    assert " ".join(table) == "x a b y status error round seconds run folder deck"
    assert table["y"].tolist() == pytest.approx((table["a"] + table["b"] * table["x"]).tolist())
    assert table["error"].isna().all() and set(table["round"]) == {1}
    runs = ibfu_sweep.fit(study, study.out, progress=False).runs
    assert sorted(runs["simulations"]) == [10, 14] and set(runs["best_a"]) == {1}
    again = ibfu_sweep.predict(study.out, pd.DataFrame({"x": [0.5]}), run=first["run_id"])
    pd.testing.assert_frame_equal(before, again)


@pytest.mark.slow
def test_each_failure_has_its_cause_and_its_folder_and_can_be_tried_again(tmp_path, caplog):
    study = Scripted(tmp_path, timeout_s=3)
    faults = {
        2: ("echo 'ERROR: lost atoms' >&2; exit 3", "exit status 3: ERROR: lost atoms"),
        3: ("kill -SEGV $$", "Segmentation fault"),
        4: ("trap '' TERM; setsid sleep 600 & sleep 600", "timeout_s"),
        5: ("echo nan >out.txt; exit", "y = NaN"),
        6: ("exit 0", "wrote no out.txt"),
    }
    study.before(f"case $IBFU_RUN in {' '.join(f'{k}) {v[0]};;' for k, v in faults.items())} esac")
    made = simulate(study, 11, cluster=None, workers=3)
    failed = made.table.query("status == 'failed'")
    assert failed["run"].tolist() == list(faults) and not made.complete and not study.processes()
    for run in failed.itertuples():
        assert faults[run.run][1] in run.error and (study.out / run.folder / "deck").exists()
    assert "5 of 11 simulations failed" in caplog.text

    (tmp_path / "before").unlink()
    assert not simulate(study, 11).complete
    assert simulate(study, 11, retry_failed=True).complete
    assert study.noted("started") == sorted([*range(1, 12), *faults])


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["Ctrl-C", "kill -9", "a lost worker"])
def test_no_finished_run_is_lost_or_repeated(tmp_path, fault):
    study = Scripted(tmp_path)
    study.before(HOLD)
    with background(*study.arguments(8, "--workers", 2), log=tmp_path / "log") as driver:
        wait_for(lambda: study.noted("started") == [*range(1, 7)], "two runs to be held")
        if fault == "a lost worker":
            psutil.Process(driver.pid).children()[0].kill()
            wait_for(lambda: len(study.noted("started")) == 8, "those to start again")
        else:
            driver.send_signal(signal.SIGINT if fault == "Ctrl-C" else signal.SIGKILL)
            assert driver.wait(60) in (130, -9)
            wait_for(lambda: not study.processes(), "the programs to end")
        (tmp_path / "before").unlink()
        assert fault != "a lost worker" or driver.wait(120) == 0
    assert simulate(study, 8).complete and study.noted("finished") == [*range(1, 9)]


@pytest.mark.slow
def test_a_run_that_finishes_while_no_driver_listens_is_kept(tmp_path):
    study = Scripted(tmp_path)
    study.before(HOLD)
    with background(*study.arguments(6, "--workers", 2), log=tmp_path / "log") as driver:
        wait_for(lambda: len(study.noted("started")) == 6, "two runs to be held")
        driver.send_signal(signal.SIGSTOP)
        (tmp_path / "before").unlink()
        wait_for(lambda: not study.processes(), "them to finish")
    assert ibfu_sweep.status(study.out).done <= 4
    assert simulate(study, 6).complete and study.noted("started") == [*range(1, 7)]


@pytest.mark.slow
def test_trial_runs_find_a_broken_deck_and_a_mended_one_goes_on(tmp_path):
    study = Scripted(tmp_path)
    with pytest.raises(InputError, match=r"the trial run failed, so the other 99 .*not found"):
        simulate(study, 100, {"program.command": "no-such-program"})
    study.before("echo 'ERROR: unknown pair style'; exit 1")
    with pytest.raises(InputError, match=r"3 trial runs failed.*simulations/.*unknown pair style"):
        simulate(study, 100, cluster=None, workers=4)
    assert len(study.noted("started")) == 3
    (tmp_path / "before").unlink()
    assert simulate(study, 6).table["status"].tolist() == ["ok"] * 6


@pytest.mark.slow
def test_a_changed_deck_is_never_mixed_in_silence(tmp_path, caplog):
    (tmp_path / "table.eam").write_text("1")
    study = Scripted(tmp_path, files=["table.eam"])
    simulate(study, 6)
    with pytest.raises(InputError, match="What has changed: the command"):
        simulate(study, 8, {"program.command": "./deck"})
    (tmp_path / "table.eam").write_text("2")
    (tmp_path / "deck.tpl").write_text(DECK + "# a comment\n")
    with pytest.raises(InputError, match=r"the file table\.eam, the template of deck"):
        simulate(study, 8)
    assert "Changed since" in ibfu_sweep.check(study, study.out).warnings[-1]
    assert simulate(study, 8, accept_changes=True).table["deck"].nunique() == 2
    assert "2 versions of the deck" in caplog.text


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (
            {"problem.parameters": {"alpha": {"range": [0, 1]}}},
            "line 4: no run has a value for 'a'",
        ),
        ({"program.command": "run {{ a }}"}, "never reach the shell"),
        ({"program.files": ["absent"]}, "absent: No such file"),
        ({"program.results": "../out"}, "not within a run's folder"),
        ({"problem.parameters.seconds": {"range": [0, 1]}}, "'seconds' of its own"),
        ({"problem.parameters.c": {}}, "c needs a range"),
    ],
)
def test_faults_are_refused_before_any_run(tmp_path, overrides, message):
    with pytest.raises(InputError, match=message):
        simulate(Scripted(tmp_path), 5, overrides)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_dry_run_shows_the_first_deck_and_writes_nothing(tmp_path):
    study = Scripted(tmp_path)
    (tmp_path / "deck.tpl").write_text(DECK.replace("{{ b }}", "${b}"))
    done = command(*study.arguments(30, "--rounds", 3, "--dry-run"))
    assert "==> deck\n#!/bin/sh\necho 1 " in done.stdout and "Write {{ b }} for ${b}" in done.stderr
    assert not study.out.exists()


@pytest.mark.slow
def test_names_stay_text_and_the_program_has_the_users_environment(tmp_path, monkeypatch):
    levels = ["$(touch pwned)", "a'; touch pwned; 'b"]
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "7")
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    (tmp_path / "tool").write_text("#!/bin/sh\nenv >env; echo $IBFU_RUN")
    (tmp_path / "tool").chmod(0o750)
    study = Scripted(tmp_path, command="./tool >out.txt", files=["tool"], cores=2)
    (tmp_path / "deck.tpl").write_text("{{ x }}|{{ cores }}|{{ a }}{{ b }}")
    pd.DataFrame({"x": levels, "y": [1, 2]}).to_csv(tmp_path / "observations.csv", index=False)
    table = simulate(study, 2, cluster=None).table
    assert sorted(table["x"]) == levels and not list(tmp_path.rglob("pwned"))
    folder = study.out / table["folder"][0]
    assert (folder / "deck").read_text().startswith(f"{table['x'][0]}|2|")
    assert json.loads((folder / "values.json").read_text())["x"] == table["x"][0]
    seen = (folder / "env").read_text()
    assert "OPENBLAS_NUM_THREADS=7\n" in seen and "OMP_NUM_THREADS=2\n" in seen
    assert "PYTHONPATH" not in seen and "MALLOC_TRIM" not in seen


@pytest.mark.slow
def test_later_rounds_keep_away_from_failures(tmp_path):
    """The observations ask for a = 1.2, which is near the edge of what can be run."""
    study = Scripted(tmp_path)
    (tmp_path / "deck.tpl").write_text(
        "awk 'BEGIN { if ({{ a }} > 1.3) exit 1; print {{ a }} + sin({{ b }} * {{ x }}) }' >out.txt"
    )
    made = simulate(study, 72, {"prior.preset": "broad"}, rounds=2)
    failing = (made.table["status"] == "failed").groupby(made.table["round"]).mean()
    assert failing[1] > 0.3 and failing[2] < 0.2
    assert made.rounds["round"].tolist() == [1, 2] and made.rounds["emulator_share"][1] < 0.1


def test_a_program_adds_to_a_table(tmp_path):
    study = Scripted(tmp_path)
    table = ibfu_sweep.design(study, 8)
    table.assign(y=table["a"] + table["b"] * table["x"]).to_csv(tmp_path / "old.csv", index=False)
    loaded = ibfu_sweep.load_study(study, {"problem.simulations": "old.csv"})
    ibfu_sweep.simulate(loaded, 4, study.out, cluster="serial", progress=False)
    assert ibfu_sweep.fit(loaded, study.out, progress=False).runs["simulations"].tolist() == [12]
