"""Filling {{ name }} in a template. It is kept as bytes, so its encoding and line ends survive."""

import re
from collections.abc import Collection, Mapping

from ..errors import InputError, suggest

Value = float | int | str
_PLACEHOLDER = re.compile(rb'\{\{[ \t]*(?:("\{\{")|([^{}\r\n]*?))[ \t]*\}\}')


def fill(template: bytes, values: Mapping[str, Value], label: str) -> bytes:
    def replace(match: re.Match[bytes]) -> bytes:
        if match[1]:
            return b"{{"
        name, spec = _split(match[2], values)
        place = f"{label}, line {template.count(10, 0, match.start()) + 1}"
        if name not in values:
            raise InputError(f"{place}: no run has a value for {name!r}. {suggest(name, values)}")
        try:
            return format(values[name], spec).encode()
        except ValueError as error:
            raise InputError(f"{place}: {name} cannot be written as {spec!r}: {error}") from None

    return _PLACEHOLDER.sub(replace, template)


def names_in(template: bytes, known: Collection[str]) -> set[str]:
    return {_split(match[2], known)[0] for match in _PLACEHOLDER.finditer(template) if not match[1]}


def in_another_style(template: bytes, name: str) -> str | None:
    """How the name is written, if that is as Dakota or EasyVVUQ would have it."""
    styles = (f"${{{name}}}", f"{{{name}}}", f"${name}")
    return next((style for style in styles if style.encode() in template), None)


def _split(content: bytes, known: Collection[str]) -> tuple[str, str]:
    """The name, and any format after a colon."""
    text = content.decode(errors="replace")
    if text in known or ":" not in text:
        return text, ""
    name, _, spec = text.rpartition(":")
    return name.strip(), spec.strip()
