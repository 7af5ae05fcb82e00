"""What the text of one cell means."""

import math
import re

# A spreadsheet's errors look like comments, but stand for a value.
ERRORS = ("#n/a", "#div/0!", "#num!", "#value!", "#ref!", "#name?", "#null!")
MISSING = {"", "na", "n/a", "null", "none", *ERRORS}
MISSING |= {"nan", "-nan", "+nan", "nan(ind)", "-nan(ind)"}
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf(inity)?)", re.IGNORECASE)
_BARE_EXPONENT = re.compile(r"([+-]?\d*\.\d{3,})([+-]\d{3})")  # Fortran drops the E to fit it
# These mark a missing value among numbers, though each could be a heading or a level elsewhere.
_FAILURE = re.compile(
    r"fail(ed|ure)?|err(or)?|crash(ed)?|abort(ed)?|killed|diverged?|(un|not[ _]?)converged"
    r"|time[d _]*out|missing|undefined|invalid|no[ _]?(data|result|value)|n\.?[adm]\.?|nat|<na>"
    r"|[*?]+|[-_.\N{EN DASH}\N{EM DASH}]+|#+|[+-]?[qs]?nan[qs]?(\(\w*\))?|[+-]?1\.#[a-z]+\d*",
    re.IGNORECASE,
)
_LIMIT = re.compile(r"(?:(>=?|=>|[≥⩾＞])|<=?|=<|[≤⩽＜])\s*(.+)")  # noqa: RUF001
_BELOW_A_LIMIT = re.compile(
    r"(<=?|≤|b|below)? ?(l?lo[dq]|[mr]?dl|ql|mql|rl)|bl[dq]|b\.d\.(l\.)?|n[./]?d\.?|trace|<"
    r"|(not|non|un)[ -]?detect(ed|able)?|(<|below) ?(the )?(detection|limit).*|under ?range",
    re.IGNORECASE,
)
_ABOVE_A_LIMIT = re.compile(
    r"(>=?|≥|above)? ?ulo?q|(>=?|≥|above) ?(lo[dq]|max|range|limit)|alq|tntc|>|run[ _-]?out"
    r"|over[ _-]?(range|load)|saturated",
    re.IGNORECASE,
)


def number(cell: str, decimal_comma: bool) -> float | None:
    """The cell's value, NaN if it marks a missing one, or None if it is text."""
    if cell[-1:].isdigit() and "_" not in cell:  # nearly every cell, so it is worth the short cut
        try:
            return float(cell)
        except ValueError:
            pass
    if cell.casefold() in MISSING:
        return float("nan")
    cell = cell.replace("\N{MINUS SIGN}", "-")
    if decimal_comma:
        cell = cell.replace(",", ".")
    if _NUMBER.fullmatch(cell):
        return float(cell.lower().replace("d", "e"))
    return float("e".join(bare.groups())) if (bare := _BARE_EXPONENT.fullmatch(cell)) else None


def has_value(cell: str, decimal_comma: bool) -> bool:
    if (value := number(cell, decimal_comma)) is None:
        return limit(cell, decimal_comma) is not None or complex_number(cell) is not None
    return not math.isnan(value)


def limit(cell: str, decimal_comma: bool) -> tuple[int, str] | None:
    """For a cell such as >5e5 or <0.3: 1 for above or -1 for below, and the number's text."""
    if not (match := _LIMIT.fullmatch(cell)):
        return None
    value = number(match[2], decimal_comma)
    return None if value is None or not math.isfinite(value) else (1 if match[1] else -1, match[2])


def names_a_limit(cell: str) -> int:
    """-1 for a word such as BLQ, 1 for one such as >ULOQ, and otherwise 0."""
    if cell[-1:].isdigit():
        return 0
    return bool(_ABOVE_A_LIMIT.fullmatch(cell)) - bool(_BELOW_A_LIMIT.fullmatch(cell))


def marks_failure(cell: str) -> bool:
    return bool(_FAILURE.fullmatch(cell))


def is_word(cell: str, decimal_comma: bool) -> bool:
    if number(cell, decimal_comma) is not None or complex_number(cell) is not None:
        return False
    return not marks_failure(cell) and not limit(cell, decimal_comma)


def complex_number(cell: str) -> complex | None:
    """As Python, MATLAB, R, a spreadsheet or Fortran writes one."""
    if not cell.endswith(("i", "j", "I", "J", ")", "im")) or not any(map(str.isdigit, cell)):
        return None
    text = cell.replace("\N{MINUS SIGN}", "-").replace(" ", "").lower()
    try:
        if pair := re.fullmatch(r"\(([^,]+),([^,]+)\)", text):
            return complex(float(pair[1].replace("d", "e")), float(pair[2].replace("d", "e")))
        text = re.sub(r"\*?(im?|j)(\)?)$", r"j\2", text)
        return complex(text) if "j" in text else None
    except ValueError:
        return None
