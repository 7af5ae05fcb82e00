"""A study whose simulator is a shell script, which notes each start and each finish."""

from contextlib import suppress

import psutil
import tomli_w

from tests.support.processes import alive
from tests.support.studies import observations

# A file called `before` in the study's folder is run first, to cause a fault.
DECK = """#!/bin/sh
echo {{ run }} >>"$STUDY/started"
[ ! -e "$STUDY/before" ] || . "$STUDY/before"
awk 'BEGIN { printf "%.12g\\n", {{ a }} + {{ b }} * {{ x }} }' >out.txt
echo {{ run }} >>"$STUDY/finished"
"""


class Scripted:
    def __init__(self, folder, **program):
        self.folder, self.out = folder, folder / "out"
        folder.mkdir(parents=True, exist_ok=True)
        observations().to_csv(folder / "observations.csv", index=False)
        (folder / "deck.tpl").write_text(DECK)
        (folder / "deck.tpl").chmod(0o755)
        parameters = {"a": {"range": [0, 2]}, "b": {"range": [0, 2]}}
        problem = {"observations": "observations.csv", "inputs": ["x"], "output": "y"}
        usual = {"command": f"STUDY='{folder}' ./deck", "templates": {"deck": "deck.tpl"}}
        study = {
            "problem": problem | {"parameters": parameters},
            "program": usual | {"results": "out.txt"} | program,
            "sampler": {"min_ess": 50},
        }
        (folder / "study.toml").write_text(tomli_w.dumps(study))

    def __fspath__(self):
        return str(self.folder)

    def before(self, script):
        (self.folder / "before").write_text(script)

    def noted(self, name):
        path = self.folder / name
        return sorted(map(int, path.read_text().split())) if path.exists() else []

    def arguments(self, runs, *more):
        return ["simulate", self.folder, "--runs", runs, "--out", self.out, *more]

    def processes(self):
        """All that work in a run's folder."""
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                found += [process] * process.cwd().startswith(str(self.out))
        return alive(found)
