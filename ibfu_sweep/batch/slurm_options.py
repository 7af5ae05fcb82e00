"""sbatch's options, and which of a site's variables may stand beside a script's."""

import os
import re
import shlex
from collections.abc import Iterable

_SHORT = {
    **{"A": "account", "a": "array", "b": "begin", "C": "constraint", "c": "cpus-per-task"},
    **{"D": "chdir", "d": "dependency", "e": "error", "G": "gpus", "H": "hold", "i": "input"},
    **{"J": "job-name", "k": "no-kill", "L": "licenses", "M": "clusters", "m": "distribution"},
    **{"N": "nodes", "n": "ntasks", "O": "overcommit", "o": "output", "p": "partition"},
    **{"q": "qos", "S": "core-spec", "t": "time", "W": "wait", "w": "nodelist", "x": "exclude"},
}
# The variables that are not called after their options.
_VARIABLES = {"ARRAY_INX": "array", "MEM_PER_NODE": "mem", "TIMELIMIT": "time", "DEBUG": "verbose"}
_RIVALS = [{"mem", "mem-per-cpu", "mem-per-gpu"}, {"requeue", "no-requeue"}]
# The driver finds its jobs and their logs by these.
OURS = {"job-name", "output", "error", "array", "signal", "wait", "wrap", "test-only"}
# The other variables of these kinds describe a parent job, or change what a command prints.
_PREFIXES = ("SLURM_", "SBATCH_", "SRUN_", "SQUEUE_", "SCANCEL_", "SCONTROL_")
_OF_THE_SITE = {"SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_JWT", "SLURM_CLUSTERS", "SLURM_UMASK"}


def parse(directives: Iterable[str]) -> dict[str, str]:
    """The options by their long names, with the last value of each."""
    found, name = {}, None
    for word in (word for each in directives for word in shlex.split(each, comments=True)):
        if word.startswith("--"):
            name, _, value = word[2:].partition("=")
            name = "clusters" if name == "cluster" else name
            found[name] = value
        elif re.match(r"-[A-Za-z]", word):
            found[name := _SHORT.get(word[1], word[1])] = word[2:]
        elif name and not found[name]:
            found[name] = word
    return found


def of_script(script: str) -> dict[str, str]:
    return parse(re.findall(r"^#SBATCH (.*)$", script.partition("\n\n")[0], re.MULTILINE))


def settled(options: Iterable[str]) -> set[str]:
    """With those that sbatch would refuse beside them."""
    given = set(options)
    return given.union(*(rivals for rivals in _RIVALS if rivals & given))


def site_defaults(options: Iterable[str]) -> dict[str, str]:
    """The SBATCH_ variables. Each overrides a script, so those that it settles are left out."""
    taken = settled(options) | OURS | {"verbose"}
    return {
        name: value
        for name, value in os.environ.items()
        if (found := re.fullmatch(r"SBATCH_(\w+)", name, re.ASCII))
        and _VARIABLES.get(found[1], found[1].lower().replace("_", "-")) not in taken
    }


def environment() -> dict[str, str]:
    """For SLURM's commands."""
    return {k: v for k, v in os.environ.items() if k in _OF_THE_SITE or not k.startswith(_PREFIXES)}
