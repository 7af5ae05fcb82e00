"""What a user's program can depend on, as plain data.

To pin a release, in its checkout: python -m tests.released.surface > surface.json
"""

import dataclasses
import inspect
import json
import typing

import typer
from pydantic import BaseModel

import ibfu_sweep
from ibfu_sweep.cli.app import app
from ibfu_sweep.cluster.profile import Profile
from ibfu_sweep.study.schema import StudyFile


def arguments(function):
    """Each one's position, or None if it goes by keyword alone, and its default."""
    return {
        name: {
            "position": None if each.kind is each.KEYWORD_ONLY else position,
            "default": "required" if each.default is each.empty else repr(each.default),
        }
        for position, (name, each) in enumerate(inspect.signature(function).parameters.items())
    }


def described(value):
    if not isinstance(value, type):
        return {"arguments": arguments(value)}
    if issubclass(value, Exception):
        return {"bases": dict.fromkeys((base.__name__ for base in value.__mro__), True)}
    names = [name for name in dir(value) if not name.startswith("_")]
    names += (
        [each.name for each in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
    )
    members = {name: getattr(value, name, None) for name in names}
    return {
        "arguments": arguments(value),
        "members": {
            k: {"arguments": arguments(v)} if callable(v) else {} for k, v in members.items()
        },
    }


def commands():
    def options(command):
        positional = [each for each in command.params if each.param_type_name == "argument"]
        flags = {
            flag: {"default": "required" if each.required else str(each.default)}
            for each in command.params
            if each not in positional
            for flag in each.opts
        }
        return {"positional": [each.metavar for each in positional], "arguments": flags}

    root = typer.main.get_command(app)
    return {"": options(root)} | {name: options(each) for name, each in root.commands.items()}


def within(annotation):
    yield annotation
    for inner in typing.get_args(annotation):
        yield from within(inner)


def keys(section):
    """With their defaults, their choices and the keys below them."""
    found = {}
    for name, field in section.model_fields.items():
        parts = list(within(field.annotation))
        below = [each for each in parts if isinstance(each, type) and issubclass(each, BaseModel)]
        entry = {"arguments": keys(below[0])} if below else {}
        if field.is_required() or not isinstance(field.default, BaseModel):
            entry["default"] = "required" if field.is_required() else repr(field.default)
        if choices := [each for each in parts if isinstance(each, str)]:
            entry["choices"] = dict.fromkeys(choices, True)
        found[field.alias or name] = entry
    return found


def surface():
    return {
        "names": {name: described(getattr(ibfu_sweep, name)) for name in ibfu_sweep.__all__},
        "commands": commands(),
        "study": {"arguments": keys(StudyFile)},
        "profile": {"arguments": keys(Profile)},
    }


if __name__ == "__main__":
    print(json.dumps(surface(), indent=1))
