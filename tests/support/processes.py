"""Watching a driver that runs in the background."""

import subprocess
from contextlib import contextmanager

import pandas as pd
import psutil

from ibfu_sweep.store.folder import Folder
from tests.support.studies import COMMAND, wait_for


@contextmanager
def background(*arguments, log):
    with log.open("a") as file:
        process = subprocess.Popen([*COMMAND, *map(str, arguments)], stdout=file, stderr=file)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def done(out):
    return sum(row["status"] == "ok" for row in Folder(out).run_rows().values())


def wait_for_runs(out, count):
    return wait_for(lambda: done(out) >= count, f"{count} runs")


def alive(processes):
    def lives(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return [process for process in processes if lives(process)]


def listening(processes):
    return [
        connection.laddr
        for process in processes
        for connection in process.net_connections()
        if connection.status == psutil.CONN_LISTEN
    ]


def numbers(out):
    """Every table, without what depends on timing."""
    runs = pd.read_parquet(out / "runs.parquet").drop(columns="cpu_seconds")
    fields = pd.read_parquet(out / "fields.parquet")
    return runs, fields.sort_values(["run_id", "field", "site"], kind="stable", ignore_index=True)


def assert_same_numbers(one, other):
    for ours, theirs in zip(numbers(one), numbers(other), strict=True):
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
