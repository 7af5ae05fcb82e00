"""The commands of PBS, LSF and HTCondor, as their manuals describe them. Jobs are local processes.

    stand_ins.py STATE_FOLDER COMMAND ARGUMENT...

Each reads the directives that we rely on, and refuses one that its manual does not have. A queue
called `nowhere` does not exist. While the folder has a file `down`, the server is away.
"""

import fcntl
import json
import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

COMMANDS = {
    "pbs": ["qsub", "qselect", "qstat", "qdel"],
    "lsf": ["bsub", "bjobs", "bkill"],
    "htcondor": ["condor_submit", "condor_q", "condor_rm"],
}
AWAY = {
    "q": "Connection refused\n{}: cannot connect to server head (errno=15010)",
    "b": "LSF is down. Please wait ...",
    "c": "-- Failed to fetch ads from: <127.0.0.1:9618> : head",
    "condor_q": "Error: (null)\nExtra Info: ... because the condor_schedd is not \nrunning",
    "condor_submit": "ERROR: Can't find address of local schedd",
}


def install(folder, scheduler):
    """The folder to put on PATH."""
    (folder / "jobs").mkdir(parents=True)
    for name in COMMANDS[scheduler]:
        call = shlex.join([sys.executable, "-I", "-S", __file__, str(folder), name])
        (folder / name).write_text(f'#!/bin/sh\nexec {call} "$@"\n')
        (folder / name).chmod(0o755)
    return folder


def fail(message, status=1):
    print(message, file=sys.stderr)
    sys.exit(status)


class Server:
    def __init__(self, folder):
        self.folder = folder / "jobs"

    def jobs(self):
        found = {int(path.name): json.loads(path.read_text()) for path in self.folder.iterdir()}
        for job in found.values():
            job["state"] = "held" if not job["pid"] else "running" if lives(job["pid"]) else "over"
            job["state"] = "over" if job.get("cancelled") else job["state"]
        return dict(sorted(found.items()))

    def active(self):
        return {number: job for number, job in self.jobs().items() if job["state"] != "over"}

    def add(self, name, held, command, variables):
        number, quiet = len(self.jobs()) + 101, subprocess.DEVNULL
        pipes = {"stdin": quiet, "stdout": quiet, "stderr": quiet}
        variables = {key: value.replace("@", str(number)) for key, value in variables.items()}
        options = {"env": os.environ | variables, "start_new_session": True, **pipes}
        pid = None if held else subprocess.Popen(command, **options).pid
        (self.folder / str(number)).write_text(json.dumps({"name": name, "pid": pid}))
        return number

    def cancel(self, number):
        if job := self.active().get(number):
            (self.folder / str(number)).write_text(json.dumps(job | {"cancelled": True}))
            if job["state"] == "running":
                with suppress(ProcessLookupError):
                    os.killpg(job["pid"], signal.SIGKILL)
        return bool(job)

    # PBS Professional Reference Guide

    def qsub(self):
        script = sys.stdin.read()
        asked = directives(script, "#PBS", valued="NqAlrjo", bare=["V", "h"])
        for resource in asked["l"]:
            if not re.fullmatch(r"walltime=\d+:\d\d:\d\d|select=1(:\w+=\d+(mb)?)+", resource):
                fail("qsub: Illegal attribute or resource value")
        if asked.get("q") == ["nowhere"]:
            fail("qsub: Unknown queue", 170)
        assert "V" in asked, "a job has none of the user's variables without -V"
        command = ["bash", "-c", script]
        print(f"{self.add(asked['N'][0], 'h' in asked, command, {'PBS_JOBID': '@.head'})}.head")

    def qselect(self, *arguments):
        name = arguments[arguments.index("-N") + 1]
        print(*(f"{k}.head" for k, job in self.active().items() if job["name"] == name), sep="\n")

    def qstat(self, _, *ids):
        active = self.active()
        for each in ids:
            if job := active.get(int(each.split(".")[0])):
                print(f"Job Id: {each}\n    Job_Name = {job['name'][:9]}\n\t{job['name'][9:]}")
                running = "R\n    exec_host = node1/0*2"
                print(f"    job_state = {'H' if job['state'] == 'held' else running}\n")
        if gone := [each for each in ids if int(each.split(".")[0]) not in active]:
            fail("\n".join(f"qstat: Unknown Job Id {each}" for each in gone), 153)

    def qdel(self, *ids):
        if gone := [each for each in ids if not self.cancel(int(each))]:
            fail("\n".join(f"qdel: Job has finished {each}.head" for each in gone), 35)

    # IBM Spectrum LSF Command Reference

    def bsub(self):
        script = sys.stdin.read()
        asked = directives(script, "#BSUB", valued="JqPnRMWo", bare=["rn", "H"])
        if not re.fullmatch(r"(\d+:)?\d+", asked["W"][0]):
            fail("Bad RUNLIMIT specification. Job not submitted.", 255)
        if asked.get("q") == ["nowhere"]:
            fail("nowhere: No such queue. Job not submitted.", 255)
        number = self.add(asked["J"][0], "H" in asked, ["bash", "-c", script], {"LSB_JOBID": "@"})
        print(f"Job <{number}> is submitted to default queue <normal>.")

    def bjobs(self, *arguments):
        name, columns = (arguments[arguments.index(flag) + 1] for flag in ("-J", "-o"))
        assert columns == "jobid stat first_host delimiter='|'"
        states = {"held": "PSUSP|-", "running": "RUN|node1", "over": "EXIT|node1"}
        rows = [
            f"{k}|{states[job['state']]}" for k, job in self.jobs().items() if job["name"] == name
        ]
        print(*rows or fail(f"Job <{name}> is not found", 255), sep="\n")

    def bkill(self, *ids):
        if gone := [each for each in ids if not self.cancel(int(each))]:
            fail("\n".join(f"Job <{each}>: Job has already finished" for each in gone), 255)

    # The HTCondor Manual

    def condor_submit(self):
        *lines, last = sys.stdin.read().strip().splitlines()
        if last != "Queue" or not all(re.match(r"[+\w.]+ = ", line) for line in lines):
            fail("ERROR: on Line 1 of submit file: Parse error")
        asked = {k.lower(): v for k, v in (line.split(" = ", 1) for line in lines)}
        if asked.get("requirements") == "nowhere(":
            fail("ERROR: Parse error in expression:\n\tRequirements = nowhere(")
        assert "$(" not in asked["arguments"], "it would be expanded as a macro"
        words = re.findall(
            r"(?:'(?:[^']|'')*'|[^\s'])+", asked["arguments"][1:-1].replace('""', '"')
        )
        words = [word[1:-1].replace("''", "'") if word[0] == "'" else word for word in words]
        name, value = asked["environment"].strip('"').split("=")
        variables = {name: value.replace("$(ClusterId)", "@").replace("$(ProcId)", "0")}
        command = [asked["executable"], *words]
        number = self.add(asked["batch_name"], asked.get("hold") == "True", command, variables)
        print(f"Submitting job(s).\n1 job(s) submitted to cluster {number}.")

    def condor_q(self, _, constraint, form, *columns):
        assert form == "-autoformat:t"
        for number, job in self.active().items():
            if constraint == f'JobBatchName == "{job["name"]}"':
                held = {"JobStatus": 5, "HoldReasonCode": 15, "HoldReason": "submitted on hold"}
                running = {"JobStatus": 2, "RemoteHost": "slot1_1@node1"}
                ad = {"ClusterId": number, "ProcId": 0} | (running if job["pid"] else held)
                print(*(ad.get(column, "undefined") for column in columns), sep="\t")

    def condor_rm(self, *ids):
        if gone := [each for each in ids if not self.cancel(int(each.removesuffix(".0")))]:
            fail("\n".join(f"Job {each} not found" for each in gone))


def directives(script, prefix, valued, bare):
    """Those before the first command."""
    found, header = {}, re.split(r"(?m)^[^#\n]", script)[0]
    words = iter(shlex.split(" ".join(re.findall(rf"(?m)^{prefix} (.*)$", header))))
    for word in words:
        if word[1:] not in [*valued, *bare]:
            fail(f"illegal option -- {word}", 2)
        found.setdefault(word[1:], []).append(word[1:] in bare or next(words))
    return found


def lives(pid):
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    return False


if __name__ == "__main__":
    state, program, *given = sys.argv[1:]
    if (Path(state) / "down").exists():
        fail(AWAY.get(program, AWAY[program[0]]).format(program))
    with (Path(state) / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        getattr(Server(Path(state)), program)(*given)
