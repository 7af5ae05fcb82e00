import json
import shutil

import pandas as pd
import pyarrow as pa
import pytest

import ibfu_sweep
from ibfu_sweep.store import journal, tables
from ibfu_sweep.store.folder import Folder
from ibfu_sweep.store.writer import Writer, open_writer
from tests.support.studies import study_mapping


def record(name, status="ok"):
    row = {"run_id": name, "status": status, "method": "ibfu", "max_draws": 1}
    return journal.Record.of(row, {"fields": pa.table({"run_id": [name] * 2, "mean": [1.0, 2.0]})})


def ids(path):
    return [each.row["run_id"] for each in journal.read(path)]


def test_a_journal_torn_anywhere_keeps_its_whole_records_and_takes_more(tmp_path):
    path = tmp_path / "journal"
    journal.append(path, record("a"))
    first = path.stat().st_size
    journal.append(path, record("b"))
    whole = path.read_bytes()
    for cut in [*range(first, first + 30), *range(first + 30, len(whole), 41)]:
        path.write_bytes(whole[:cut])
        assert ids(path) == ["a"]
        journal.append(path, record("c"))
        assert ids(path) == ["a", "c"]


def test_a_damaged_record_costs_only_itself(tmp_path):
    path = tmp_path / "journal"
    for name in "abc":
        journal.append(path, record(name))
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    assert ids(path) == ["a", "c"]


def test_gathering_again_after_a_crash_repeats_nothing(tmp_path):
    folder = Folder(tmp_path)
    writer = Writer(folder)
    writer.add(journal.Record(record("a", "failed").row, {}))
    writer.gather()
    for name in "ab":
        writer.add(record(name))
    shutil.copy(folder.journal_path, tmp_path / "kept")
    writer.gather()
    (tmp_path / "kept").rename(folder.journal_path)
    assert len(folder.table("fields")) == 4
    writer.gather()
    assert pd.read_parquet(tmp_path / "runs.parquet")["status"].tolist() == ["ok", "ok"]
    assert pd.read_parquet(tmp_path / "fields.parquet")["run_id"].tolist() == list("aabb")


def test_some_runs_are_read_from_the_tables_and_the_journal(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "_ROWS_IN_GROUP", 4)
    folder = Folder(tmp_path)
    writer = Writer(folder)
    for name in "abcdefg":
        writer.add(record(name))
        if name == "e":
            writer.gather()
    assert "".join(folder.table("fields", list("bcdg"))["run_id"]) == "bbccddgg"
    assert "".join(folder.table("fields", without=list("bcdg"))["run_id"]) == "aaeeff"
    assert folder.table("fields", []).empty


def test_the_folder_holds_its_problem(tmp_path):
    parameters = {"a": {"range": [0, 2], "bounds": [0, float("inf")]}, "b": {"range": [0, 2]}}
    study = ibfu_sweep.load_study(study_mapping(parameters=parameters, noise_sd=0.1))
    with open_writer(Folder(tmp_path), study, "fit"):
        pass
    assert Folder(tmp_path).problem().hashes == study.problem.hashes
    json.loads((tmp_path / "manifest.json").read_text(), parse_constant=pytest.fail)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("runs.parquet", "someone else's", "will not be overwritten"),
        ("manifest.json", '{"name": "an app"}', "not written by ibfu-sweep"),
        ("manifest.json", '{"format_version": 99}', "Upgrade ibfu-sweep"),
        ("manifest.json", "{", "cannot read"),
    ],
)
def test_a_folder_that_is_not_ours_is_left_alone(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(ibfu_sweep.InputError, match=message):
        ibfu_sweep.fit(study_mapping(), tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, content)]
