"""A comparison's rows as a LaTeX table, for the booktabs package."""

from collections.abc import Sequence
from unicodedata import normalize

from cfgym.support.storage import printable
from cfgym_baselines.evaluation.reports.columns import Column
from cfgym_baselines.evaluation.reports.rows import Row

_LETTERS = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho sigma "
    "tau upsilon varphi chi psi omega"
)
_CAPITALS = "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P Sigma T Upsilon Phi X Psi Omega"
_GREEK = {
    letter: name if len(name) == 1 else f"\\{name}"
    for letter, name in zip(
        "αβγδεζηθικλμνξοπρστυφχψωΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩςϵϑϕµ",
        f"{_LETTERS} {_CAPITALS} varsigma epsilon vartheta phi mu".split(),
        strict=True,
    )
}
_MATH = (
    {"≤": r"\leq", "≥": r"\geq", "≈": r"\approx", "≠": r"\neq", "∞": r"\infty", "−": "-"}
    | {digit: f"^{i}" for i, digit in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")}
    | {digit: f"_{i}" for i, digit in enumerate("₀₁₂₃₄₅₆₇₈₉")}
)
_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {character: f"{{{character}}}" for character in "[]*"}  # which \\ would take for its own
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    | {sign: f"${code}$" for sign, code in (_GREEK | _MATH).items()}
)
_SIGNS = str.maketrans(
    {"%": r"\%", "±": r"$\pm$", "µ": r"$\mu$", "-": "$-$", "<": "$<$", ">": "$>$"}
)


def latex_table(rows: Sequence[Row], names: Sequence[str], columns: Sequence[Column]) -> str:
    """A tabular to \\input, with the fields `names` as text and then the `columns`."""

    def line(cells: list[str]) -> str:
        return " & ".join(cells) + r" \\"

    headings = [*names, *(each.heading for each in columns)]
    lines = [
        r"% Needs \usepackage{booktabs}. Intervals are 95%.",
        rf"\begin{{tabular}}{{{'l' * len(names)}{'r' * len(columns)}}}",
        r"\toprule",
        line([_text(each[0].upper() + each[1:]) for each in headings]),
        r"\midrule",
    ]
    for row in rows:
        numbers = [column.text(row).translate(_SIGNS) for column in columns]
        lines.append(line([_text(row[name]) for name in names] + numbers))
    lines.append(r"\bottomrule")
    if any(row.get("fast_failures") for row in rows):
        note = "* fast did not converge on some drops."
        lines.append(line([rf"\multicolumn{{{len(headings)}}}{{l}}{{{note}}}"]))
    return "\n".join([*lines, "\\end{tabular}\n"])


def _text(value: object) -> str:
    """pdfLaTeX knows accented Latin letters, but Greek ones only as plain symbols."""
    letters = ((each, normalize("NFD", each)[0]) for each in normalize("NFC", printable(value)))
    plain = "".join(base if base in _GREEK else each for each, base in letters)
    return plain.translate(_ESCAPES)
