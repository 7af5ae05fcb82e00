"""A DataTree that ArviZ before 1.0 takes too. That wants an InferenceData of Datasets."""

import warnings
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import xarray as xr


class _Group(xr.Dataset):
    """A node as a Dataset. It still answers as the node would, and writes through to it."""

    __slots__ = ("node",)

    def __getattr__(self, name: str) -> Any:
        try:
            return super().__getattr__(name)
        except AttributeError:
            if name == "node" or name.startswith("_"):
                raise
            return getattr(self.node, name)

    def __setitem__(self, key: Any, value: Any) -> None:
        super().__setitem__(key, value)
        with suppress(AttributeError):  # what is derived from a group belongs to no node
            self.node[key] = value


class _Paths(tuple[str, ...]):
    """A DataTree's `groups` is this tuple, and an InferenceData's is a method."""

    def __call__(self) -> list[str]:
        return [path.lstrip("/") for path in self[1:]]


class _Tree(xr.DataTree):
    __slots__ = ()

    @property
    def groups(self) -> _Paths:
        return _Paths(super().groups)

    _groups = _groups_all = property(lambda self: self.groups())

    def __getitem__(self, key: str) -> Any:
        if key not in self.children:
            return super().__getitem__(key)
        node = self.children[key]
        group = _Group(node.data_vars, node.coords, node.attrs)
        group.node = node
        return group

    def __getattr__(self, name: str) -> Any:
        return self[name] if name[0] != "_" and name in self.children else super().__getattr__(name)


def for_installed_arviz(tree: xr.DataTree) -> xr.DataTree:
    with suppress(PackageNotFoundError, ImportError):
        if version("arviz").startswith("0."):
            with warnings.catch_warnings(action="ignore"):  # it announces version 1
                from arviz import InferenceData
            InferenceData.register(_Tree)
            return _Tree(children=tree.children)
    return tree
