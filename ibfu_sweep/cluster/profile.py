"""A cluster profile: what to ask of a site, and how to start Python there."""

import math
import os
import re
import shlex
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, Union

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from ..batch import QUEUES, slurm_options
from ..documents import Section, as_list, expand, plain, read_toml, validate
from ..errors import InputError, suggest
from . import EXECUTORS, jobqueue_yaml

if TYPE_CHECKING:
    from distributed import Client
    from distributed.deploy import Cluster

_SHIPPED = Path(__file__).parent / "profiles"


def seconds(walltime: str) -> int:
    """From any of sbatch's forms: M, M:S, H:M:S, D-H, D-H:M and D-H:M:S."""
    match = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", walltime)
    if not match:
        raise ValueError('expected a time such as "04:00:00" or "2-00:00:00"')
    parts = [int(part) for part in match[2].split(":")]
    units = (3600, 60, 1) if match[1] or len(parts) == 3 else (60, 1)
    return 86400 * int(match[1] or 0) + sum(p * unit for p, unit in zip(parts, units, strict=False))


def mebibytes(memory: str) -> int:
    """A bare K, M, G or T is binary, as it is to SLURM."""
    if not re.fullmatch(r"\d+(\.\d+)? ?[KMGT](i?B)?", memory, re.IGNORECASE):
        raise ValueError('expected a size with its unit, such as "32GB"')
    from dask.utils import parse_bytes  # Dask is slow to import

    return math.ceil(parse_bytes(memory if memory[-1] in "bB" else f"{memory}iB") / 2**20)


def _walltime(text: str) -> str:
    if not seconds(text):
        raise ValueError("expected more than no time")
    return text


def _memory(text: str) -> str:
    if not mebibytes(text):
        raise ValueError("expected more than no memory")
    return text


def _one_line(text: str) -> str:
    if not text.strip() or not text.isprintable():
        raise ValueError("expected one line of text")
    return text


def _directive(text: str, scheduler: str) -> str:
    text = re.sub(r"^#(SBATCH|PBS|BSUB|\$)", "", _one_line(text).strip()).strip()
    ours: object
    if scheduler == "htcondor":
        if not re.fullmatch(r"[+\w.]+\s*=.*", text):
            raise ValueError('expected a line of a submit file, such as "request_gpus = 1"')
        ours = re.match(r"(?i)(batch_name|arguments|executable|environment)\b", text)
    elif not text.startswith("-"):
        raise ValueError('expected an option of the scheduler, such as "--constraint=avx2"')
    elif scheduler == "slurm":
        ours = slurm_options.parse([text]).keys() & slurm_options.OURS
    else:
        ours = ("-J" if scheduler == "lsf" else "-N") in text.split()
    if ours:
        raise ValueError("ibfu-sweep sets this option itself")
    return text


Text = Annotated[str, AfterValidator(_one_line)]
Walltime = Annotated[str, AfterValidator(_walltime)]
Memory = Annotated[str, AfterValidator(_memory)]
Count = Annotated[int, Field(ge=1, le=100_000)]
Seconds = Annotated[float, Field(gt=0)]


class DriverSection(Section):
    """For the driver's own job. What is left out follows the workers'."""

    partition: Text | None = None
    walltime: Walltime | None = None
    memory: Memory | None = None


class Profile(Section):
    mode: Literal[*EXECUTORS] = "jobs"  # type: ignore[valid-type]
    scheduler: Literal[*QUEUES] = "slurm"  # type: ignore[valid-type]
    jobs: Count = 4
    cores: Count = 4
    memory: Memory | None = None
    memory_per_core: Memory | None = None
    walltime: Walltime = "04:00:00"
    partition: Text | None = None
    account: Text | None = None
    qos: Text | None = None
    parallel_environment: Text = "smp"
    directives: Annotated[list[str], BeforeValidator(as_list)] = []
    prologue: Annotated[list[str], BeforeValidator(as_list)] = []
    python: Text | None = None
    interface: Text | None = None
    host: Text | None = None
    tls: bool = True
    dashboard: Text | None = None
    poll_s: Seconds = 30.0
    connect_timeout_s: Seconds = 300.0
    patience_s: Seconds = 300.0
    max_wait_s: Seconds = 3 * 86400.0
    driver: DriverSection = DriverSection()

    @field_validator("directives")
    @classmethod
    def _directives(cls, lines: list[str], known: ValidationInfo) -> list[str]:
        return [_directive(each, known.data.get("scheduler", "slurm")) for each in lines]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for one, other in [("memory", "memory_per_core"), ("host", "interface")]:
            if getattr(self, one) and getattr(self, other):
                raise ValueError(f"give {one} or {other}, not both")
        if self.scheduler != "slurm" and (self.qos or self.mode == "allocation"):
            raise ValueError('qos and mode = "allocation" are only for SLURM')
        if self.scheduler == "htcondor" and (self.partition or self.driver.partition):
            raise ValueError("HTCondor has no partitions: give `requirements` in directives")
        self.interpreter()
        return self

    def interpreter(self) -> list[str]:
        """The words that start Python in a job."""
        if self.python is None:
            return [sys.executable]
        return [expand(word, "python") for word in shlex.split(self.python)]

    def limited(self, workers: int | None, width: int = 1) -> "Profile":
        """For at most so many tasks of `width` cores, with each core's share of memory kept."""
        slots = max(1, self.cores // width)
        if workers is None or workers >= self.jobs * slots:
            return self
        jobs = math.ceil(workers / slots)
        cores = workers // jobs * width
        memory = self.memory and f"{math.ceil(mebibytes(self.memory) * cores / self.cores)}M"
        return self.model_copy(update={"jobs": jobs, "cores": cores, "memory": memory})


ProfileLike = str | os.PathLike[str] | Mapping[str, Any]
ClusterLike = Union[ProfileLike, "Client", "Cluster"]


def load_profile(source: ProfileLike) -> Profile:
    """From a mapping, a TOML file, or the name of one of the user's own or of a shipped one."""
    if isinstance(source, Mapping):
        return _completed(plain(source), "the cluster profile")
    path = Path(source).expanduser()
    if not path.is_file() and path.name == str(source) and path.suffix != ".toml":
        config = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config")
        folders = [_SHIPPED, config / "ibfu-sweep" / "clusters"]
        named = {each.stem: each for folder in folders for each in sorted(folder.glob("*.toml"))}
        if source not in named:
            raise InputError(f"there is no cluster profile {source!r}. {suggest(path.name, named)}")
        path = named[path.name]
    return _completed(read_toml(path), str(path))


def _completed(keys: dict[str, Any], where: str) -> Profile:
    profile = validate(Profile, keys, where)
    if profile.mode not in ("jobs", "allocation"):
        return profile
    given = profile.model_dump(exclude_unset=True, exclude_none=True)
    defaults = jobqueue_yaml.defaults(profile.scheduler, given)
    directives = defaults.pop("directives", []) + profile.directives
    whole = defaults | given | {"directives": directives}
    return validate(Profile, whole, f"the defaults that jobqueue.yaml gives {where}")
