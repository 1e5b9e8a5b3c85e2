"""A comparison's rows as a LaTeX table, for the booktabs package."""

from collections.abc import Sequence

from cfgym.config.storage import printable
from cfgym_baselines.evaluation.reports.columns import Column
from cfgym_baselines.evaluation.reports.rows import Row

_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {character: f"{{{character}}}" for character in "[]*"}  # which \\ would take for its own
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "ε": r"$\varepsilon$"}
)
_SIGNS = str.maketrans({"%": r"\%", "±": r"$\pm$", "µ": r"$\mu$", "-": "$-$"})


def latex_table(rows: Sequence[Row], names: Sequence[str], columns: Sequence[Column]) -> str:
    """A tabular to \\input, with the fields `names` as text and then the `columns`."""

    def line(cells: list[str]) -> str:
        return " & ".join(cells) + r" \\"

    headings = [*names, *(each.heading for each in columns)]
    body = [
        line(
            [_text(row[name]) for name in names] + [c.text(row).translate(_SIGNS) for c in columns]
        )
        for row in rows
    ]
    width = len(headings)
    note = line([rf"\multicolumn{{{width}}}{{l}}{{* fast did not converge on some drops.}}"])
    return "\n".join(
        [
            r"% Needs \usepackage{booktabs}. Intervals are 95%.",
            rf"\begin{{tabular}}{{{'l' * len(names)}{'r' * len(columns)}}}",
            r"\toprule",
            line([_text(each[0].upper() + each[1:]) for each in headings]),
            r"\midrule",
            *body,
            r"\bottomrule",
            *([note] if any(row.get("fast_failures") for row in rows) else []),
            "\\end{tabular}\n",
        ]
    )


def _text(value: object) -> str:
    return printable(value).translate(_ESCAPES)
