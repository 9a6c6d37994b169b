"""A table as LaTeX, in which users' text stays text."""

import pandas as pd

# pandas's own escaping leaves <, >, |, µ and a row's leading [ or * as they are.
ESCAPES = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}", "*": "{*}", "\n": " "}
    | {"µ": r"$\mu$", "√": r"$\surd$", "²": "$^2$", "·": r"$\cdot$", "±": r"$\pm$"}
)


def as_latex(table: pd.DataFrame, caption: str) -> str:
    """Return a `table` environment for the booktabs package."""
    style = table.style.hide().format(_cell, na_rep="").format_index(_cell, axis="columns")
    return "% needs \\usepackage{booktabs}\n" + style.to_latex(
        caption=_cell(caption),
        column_format="l" * table.shape[1],
        position_float="centering",
        hrules=True,
    )


def _cell(value: object) -> str:
    return (f"{value:.6g}" if isinstance(value, float) else str(value)).translate(ESCAPES)
