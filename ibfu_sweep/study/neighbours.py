"""The Python files that a simulator imports from its own folder, which travel with it."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.abc import SourceLoader
from importlib.machinery import ModuleSpec
from importlib.util import spec_from_file_location
from pathlib import Path
from types import CodeType

Sources = dict[str, tuple[str, bytes]]  # by the module's name: its path, and what that held
_imported: set[str] = set()  # by the simulators of this process


@contextmanager
def recording(folder: Path, sources: Sources) -> Iterator[None]:
    """`sources` gains what the block imports from there. An earlier simulator's are read anew."""
    while _imported:
        sys.modules.pop(_imported.pop(), None)
    before, cached = set(sys.modules), sys.dont_write_bytecode
    sys.dont_write_bytecode = True  # cached bytecode can miss an edit made within the same second
    try:
        yield
    finally:
        sys.dont_write_bytecode = cached
        for name in sys.modules.keys() - before:
            path = Path(str(getattr(sys.modules[name], "__file__", "")))
            own = folder.joinpath(*name.split("."))
            with suppress(OSError):
                if path in (own.with_name(f"{own.name}.py"), own / "__init__.py"):
                    sources[name] = str(path), path.read_bytes()
        _imported.update(name for name in sources if not name.startswith("ibfu_sweep"))


class Carried(SourceLoader):
    """A finder, and the loader of what it finds."""

    def __init__(self, sources: Sources) -> None:
        self.sources = sources

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        if name in self.sources:
            return spec_from_file_location(name, self.sources[name][0], loader=self)
        if any(each.startswith(f"{name}.") for each in self.sources):  # it has no __init__.py
            inner = next(k for k in self.sources if k.startswith(f"{name}."))
            path, depth = Path(self.sources[inner][0]), inner.count(".") - name.count(".")
            spec = ModuleSpec(name, None, is_package=True)
            spec.submodule_search_locations = [str(path.parents[depth - (path.stem != "__init__")])]
            return spec
        return None

    def get_filename(self, fullname: str) -> str:
        return self.sources[fullname][0]

    def get_data(self, path: str) -> bytes:
        return dict(self.sources.values())[path]

    def get_code(self, fullname: str) -> CodeType:
        path, code = self.sources[fullname]
        return compile(code, path, "exec", dont_inherit=True)
