"""A profile's defaults, from the user's configuration of dask-jobqueue."""

from typing import Any

from ..batch import slurm_options

# The profile's key, and dask-jobqueue's names for it, of which the first that is set counts.
_KEYS = {
    "partition": ["queue"],
    "account": ["account", "project"],
    "walltime": ["walltime"],
    "cores": ["cores"],
    "memory": ["job-mem", "memory"],
    "interface": ["interface"],
    "python": ["python"],
    "prologue": ["job-script-prologue", "env-extra"],
    "directives": ["job-extra-directives", "job-extra"],
}
_RIVALS = {"memory": "memory_per_core", "interface": "host"}
# The option of sbatch for each of the profile's keys.
_OPTIONS = {"walltime": "time", "cores": "cpus-per-task", "memory": "mem", "memory_per_core": "mem"}
_SHIPPED_WALLTIMES = ("00:30:00", "00:30")


def defaults(scheduler: str, given: dict[str, Any]) -> dict[str, Any]:
    """The profile's keys, for what it has not `given`. Its directives come after these."""
    import dask  # which is slow to import

    def setting(name: str) -> Any:
        key = f"jobqueue.{scheduler}.{name}"
        value = dask.config.get(key, None)
        # Importing dask-jobqueue adds its own defaults, of which only this one is not empty.
        if name == "walltime" and value in _SHIPPED_WALLTIMES:
            return dask.config.get(key, None, config=dask.config.collect())
        return value

    found = {}
    for key, names in _KEYS.items():
        value = next(filter(None, map(setting, names)), None)
        if value and key == "directives":
            found[key] = _directives(scheduler, value, given)
        elif value and key not in given and _RIVALS.get(key) not in given:
            found[key] = _in_our_terms(scheduler, key, value)
    return found


def _in_our_terms(scheduler: str, key: str, value: Any) -> Any:
    if key == "walltime" and scheduler == "lsf" and str(value).count(":") == 1:
        return f"{value}:00"  # hours and minutes
    if key == "walltime" and scheduler in ("pbs", "sge") and isinstance(value, int):
        return f"0:{value}"  # seconds
    if key == "memory" and str(value).isdecimal():  # bytes, or to sbatch mebibytes
        return f"{int(value) >> 20 or value}M"
    return value if key in ("cores", "prologue") else str(value)


def _directives(scheduler: str, value: Any, given: dict[str, Any]) -> list[str]:
    lines = [f"{k} = {v}" for k, v in value.items()] if isinstance(value, dict) else value
    lines = [str(each) for each in ([lines] if isinstance(lines, str) else lines)]
    own = given.get("directives", [])
    if scheduler != "slurm":
        return [each for each in lines if each not in own]
    taken = [*slurm_options.parse(own), *(_OPTIONS.get(key, key) for key in given)]
    settled = slurm_options.settled(taken) | slurm_options.OURS
    return [each for each in lines if not settled & slurm_options.parse([each]).keys()]
