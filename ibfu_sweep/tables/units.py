"""Units, in a heading or in a row of their own."""

import re

_SYMBOL = (
    r"[kMGTcmnpu\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]?"
    r"(m|s|g|N|Pa|V|A|J|W|Hz|eV|mol|M|[lL]|\N{GREEK CAPITAL LETTER OMEGA})"
    r"|K|C|h|hr|min|sec|bar|atm|[pk]si|deg\w*|rad|days?|rpm|ppm|cycles|[\u212b\u00c5]"
)
_POWER = r"(-?\d|[\u00b2\u00b3\u00b9\u2070-\u207b]+)?"  # which may be in superscripts
_PRODUCT = f"(({_SYMBOL}){_POWER}([ .*\N{MIDDLE DOT}]|$))+"
UNIT = re.compile(f".*[/^%\N{DEGREE SIGN}].*|-|{_PRODUCT}")
_BRACKETED = re.compile(r"(?P<text>.*?)(?P<gap>[\s_]*)(\((?P<round>.*)\)|\[(?P<square>[^\[\]]*)\])")
_NONE = {"-", "--", "1", "none", "dimensionless", "unitless"}


def split_unit(heading: str, known: str | None = None) -> tuple[str, str]:
    """Of such as `stress (MPa)` or `t [s]`. In `f(x)` and `theta[1]` there is none."""
    found = _BRACKETED.fullmatch(heading.strip())
    if not found or not found["text"]:
        return heading, ""
    inner = (found["round"] or found["square"] or "").strip()
    apart = found["gap"] and found["square"] and not inner.isdigit()
    call = not found["gap"] and found["text"].casefold() in ("log", "ln", "log10", "exp", "sqrt")
    if inner == known or apart or (UNIT.fullmatch(inner) and not call):
        return found["text"], bare_unit(inner)
    return heading, ""


def bare_unit(cell: str) -> str:
    """Without its brackets. A mark for no unit is empty."""
    found = re.fullmatch(r"\(([^()]*(?:\([^()]*\)[^()]*)*)\)|\[(.*)\]", cell := cell.strip())
    unit = (found[1] or found[2] or "").strip() if found else cell
    return "" if unit.casefold() in _NONE else unit


def are_units(cells: list[str]) -> bool:
    """Whether a row below a header gives the columns' units."""
    texts = [cell for cell in cells if cell]
    count = sum(bool(UNIT.fullmatch(cell)) or bare_unit(cell) != cell for cell in texts)
    return 2 * count >= len(texts) > 0
