"""Tables in Markdown and in LaTeX. Whatever a cell holds stays text."""

import re
import unicodedata
from collections.abc import Sequence

Rows = Sequence[Sequence[str]]  # below the headings, which come first

_NUMBER = re.compile(r"(?<![\w.^/*-])(-?\d+(?:\.\d+)?)(?:e([-+]\d+))?(?![\w])")
_WIDE, _WRAPPED_CM = 28, 4.2  # characters, beyond which a column wraps, and its width then
_MOST_COLUMNS = 7  # of correlations, side by side
_SPECIAL = {c: "\\" + c for c in "&%$#_{}"} | {
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}"},
    **{"[": "{[}", "]": "{]}", "*": "{*}", '"': "''", "\N{MINUS SIGN}": "$-$"},
    **{"\N{PLUS-MINUS SIGN}": r"$\pm$", "\N{DEGREE SIGN}": r"$^\circ$"},
    **{"\N{MIDDLE DOT}": r"$\cdot$", "\N{DOT OPERATOR}": r"$\cdot$"},
    **{"\N{MULTIPLICATION SIGN}": r"$\times$", "\N{SQUARE ROOT}": r"$\surd$"},
    **{"\N{INFINITY}": r"$\infty$", "\N{LESS-THAN OR EQUAL TO}": r"$\le$"},
    **{"\N{GREATER-THAN OR EQUAL TO}": r"$\ge$", "\N{PRIME}": "$'$"},
}
# The Greek letters that LaTeX has no name for, since a Latin one serves.
_LATIN = {"Alpha": "A", "Beta": "B", "Epsilon": "E", "Zeta": "Z", "Eta": "H", "Iota": "I"}
_LATIN |= {"Kappa": "K", "Mu": "M", "Nu": "N", "Rho": "P", "Tau": "T", "Chi": "X"}
_LATIN |= {"Omicron": "O", "omicron": "o"}


def markdown(caption: str, tables: Sequence[Rows]) -> str:
    parts = []
    for table in tables:
        cells = [[_in_markdown(cell) for cell in row] for row in table]
        widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
        cells.insert(1, ["-" * width for width in widths])
        parts.append("\n".join(f"| {' | '.join(map(str.ljust, k, widths))} |" for k in cells))
    return "\n\n".join([*parts, _in_markdown(caption)]) + "\n"


def latex(caption: str, tables: Sequence[Rows]) -> str:
    """It needs no package. Every table but the first is cut to fit the page's width."""
    first, *others = tables
    cuts = [
        [[row[0], *row[start : start + _MOST_COLUMNS]] for row in [table[0], *table[start:]]]
        for table in others
        for start in range(1, len(table[0]), _MOST_COLUMNS)
    ]
    lines = [r"\begin{table}", rf"\caption{{{in_latex(caption)}}}"]
    lines += [r"\centering\footnotesize\setlength{\tabcolsep}{3pt}"]
    lines += ["\n\n\\medskip\n".join(map(_tabular, [first, *cuts])), r"\end{table}"]
    return "\n".join(lines) + "\n"


def in_latex(text: str) -> str:
    parts = _NUMBER.split(" ".join(text.split()))
    words = ["".join(map(_letter, each)).replace("--", "-{}-") for each in parts[::3]]
    numbers = [
        rf"${digits}\times10^{{{int(power)}}}$" if power else digits.replace("-", "$-$")
        for digits, power in zip(parts[1::3], parts[2::3], strict=True)
    ]
    return "".join(word + number for word, number in zip(words, [*numbers, ""], strict=True))


def _tabular(rows: Rows) -> str:
    def kind(column: Sequence[str]) -> str:
        if max(map(len, column)) > _WIDE:
            return f"p{{{_WRAPPED_CM}cm}}"
        return "r" if all(_NUMBER.fullmatch(cell) or not cell for cell in column[1:]) else "l"

    head, *body = (" & ".join(map(in_latex, row)) + r" \\" for row in rows)
    start = rf"\begin{{tabular}}{{{''.join(map(kind, zip(*rows, strict=True)))}}}"
    return "\n".join([start, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"])


def _letter(letter: str) -> str:
    """Any other alphabet is left to a Unicode engine, such as LuaLaTeX."""
    if letter in _SPECIAL or letter.isascii():
        return _SPECIAL.get(letter, letter if letter.isprintable() else " ")
    form, plain = unicodedata.decomposition(letter), unicodedata.normalize("NFKC", letter)
    if form.startswith(("<super>", "<sub>")):
        return rf"\text{'super' if 'super' in form else 'sub'}script{{{in_latex(plain)}}}"
    if len(plain) > 1 and plain != letter:
        return in_latex(plain)
    if "\N{GREEK CAPITAL LETTER ALPHA}" <= plain <= "\N{GREEK SMALL LETTER OMEGA}":
        name = unicodedata.name(plain, "").replace("LAMDA", "LAMBDA").partition(" WITH")[0]
        name = (str.lower if "SMALL" in name else str.title)(name.rpartition(" ")[2])
        return _LATIN.get(name, f"$\\{name}$")
    return _SPECIAL.get(plain, plain)


def _in_markdown(text: str) -> str:
    """An underscore within a word is no emphasis."""
    text = re.sub(r"[\\`*|\[\]<>$~&]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)
    return " ".join(text.split())
