"""`init`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from ..guessing.examples import EXAMPLES, example_files
from ..guessing.from_files import PathLike, from_files
from ..guessing.roles import Given
from ..store.files import write_text


@dataclass(frozen=True)
class Started:
    """A new study, as `init` returns it.

    Attributes:
        path: The study file.
        description: Lines that say what was guessed, and what was written.

    Example:
        >>> ibfu_sweep.init("first", example="study1").path.name
        'study.toml'
    """

    path: Path
    description: list[str]


def init(
    folder: PathLike,
    *,
    example: str | None = None,
    observations: PathLike | Sequence[PathLike] | None = None,
    simulations: PathLike | Sequence[PathLike] | None = None,
    curves: PathLike | None = None,
    inputs: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
    specimen: str | None = None,
    censored: str | None = None,
    best: Mapping[str, float] | None = None,
) -> Started:
    """Write a commented study.toml, for an example or for your files. It overwrites nothing.

    Args:
        folder: Where to write.
        example: "study1", "study2", "drop", "spring", "steel", "bars" or "brass", with their data.
        observations: Your table of measurements, instead of an example. For a file for each
            curve: a list of them, their folder, or a pattern such as ``tests/*.csv``.
        simulations: Your table of simulator runs, or several to join. Without it, you get a
            model.py to fill in.
        curves: Simulated curves. A table has their index, and then a column for each run. A
            folder or a pattern has a file for each run, with its number in its path.
        inputs: The columns that are inputs, if they should not be guessed. [] means none.
        outputs: The columns that are outputs, likewise.
        specimen: The column that labels specimens, or "file", "row" or "curve". "" means none.
        censored: The column that marks run-outs, with their mark if need be, as in "failed=0".
            "" means none.
        best: Your best estimates, by the parameters' names.

    Returns:
        The study file's path, and what each column was taken for.

    Example:
        >>> print(ibfu_sweep.init("mine", observations="drop/drops.csv").description[1])
          Inputs: height
    """
    home = Path(folder).expanduser()
    if example is not None and best:
        raise InputError("--best is for your own files, and not for an example")
    if example is not None and observations is None and simulations is None:
        files, description = example_files(example), [f"The example {example}, with made-up data."]
    elif example is None and observations is not None:
        inputs, outputs = ([each] if isinstance(each, str) else each for each in (inputs, outputs))
        given = Given(inputs, outputs, specimen, censored)
        files, description = from_files(home, observations, simulations, curves, given, best or {})
    else:
        raise InputError(
            f"give either --example ({', '.join(EXAMPLES)}), "
            "or --observations, with --simulations if you have them"
        )
    if any(path.is_file() for path in [home, *home.parents]):
        raise InputError(f"{home} cannot be a folder: a file is in the way")
    for name in files:
        if (home / name).exists() and name != "model.py":
            raise InputError(f"{home / name} exists, and will not be overwritten")
    written = [name for name in files if not (home / name).exists()]
    for name in written:
        write_text(home / name, files[name])
    where = home if home.parts else "this folder"
    return Started(home / "study.toml", [*description, f"Wrote {', '.join(written)} in {where}."])
