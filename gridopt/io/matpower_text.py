"""Takes the matrices out of a MATPOWER case file, without running it.

Parsers that skip or half-apply the code at the end of some cases misread them by orders of magnitude, so every
statement must be accounted for. That test is most of a parser, which is why no library is used here.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from statistics import mode

import numpy as np

from gridopt.errors import Faults, InputError
from gridopt.io.text import read_text

_BLOCK_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*\n.*?^[ \t]*%\}[ \t]*$", re.MULTILINE | re.DOTALL)
_STRING_OR_COMMENT = re.compile(r"""('[^'\n]*'|"[^"\n]*")|[%#][^\n]*""")
_STATEMENT = re.compile(
    r"""[\s;]*(?:
        function[\s\[]+(?P<variable>\w+)[\s\]]*=[^\n]*
      | (?:end|endfunction|return)\b[\s\S]*
      | (?P<owner>\w+)\.(?P<field>[\w.]+)\s*=\s*
        (?: \[(?P<matrix>[^\[\]]*)\] | \{[^{}]*\} | (?P<scalar>'[^'\n]*'|"[^"\n]*"|[-+\w.]+) ) [ \t]*(?=[;\n]|$)
    )""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class Matrix:
    values: np.ndarray  # short rows are padded with NaN
    places: list[str]


@dataclass(frozen=True)
class CaseText:
    """Each field of the case as text, with the line on which it starts."""

    source: str
    fields: dict[str, tuple[int, str]]

    def scalar(self, field: str) -> str:
        return self.fields.get(field, (0, ""))[1].strip("'\" ")

    def matrix(self, field: str, columns: int, faults: Faults) -> Matrix:
        """The rows of `field`, each with at least `columns` numbers."""
        if field not in self.fields:
            faults.add(f"{self.source} lacks mpc.{field}. Add it.")
        first_line, text = self.fields.get(field, (0, ""))
        rows, places, wrong = [], [], []
        for offset, line in enumerate(text.split("\n")):
            for cells in filter(None, (row.replace(",", " ").split() for row in line.split(";"))):
                places.append(f"{self.source}, line {first_line + offset}")
                try:
                    rows.append([float(cell) for cell in cells])
                except ValueError as error:
                    wrong.append(f"{places[-1]}: mpc.{field} holds {str(error).split(': ')[-1]}. Write a plain number.")
                if len(cells) < columns:
                    wrong.append(
                        f"{places[-1]}: this row of mpc.{field} has {len(cells)} of {columns} columns. Complete it."
                    )
        if not wrong and field != "gencost" and len(set(map(len, rows))) > 1:
            usual = mode(map(len, rows))  # a lost cell would shift every column after it
            odd = [place for place, row in zip(places, rows, strict=True) if len(row) != usual]
            wrong = [
                f"{place}: this row of mpc.{field} differs in length from the others. Complete it." for place in odd
            ]
        faults.add_alike(wrong, len(wrong))
        values = np.full((len(rows), max([columns, *map(len, rows)])), np.nan)
        for position, row in enumerate(rows):
            values[position, : len(row)] = row
        return Matrix(values, places)


def read_case_text(path: Path) -> CaseText:
    text = read_text(path, errors="replace")  # only comments and unused names hold anything but ASCII
    text = _BLOCK_COMMENT.sub(lambda block: "\n" * block[0].count("\n"), text)
    text = _STRING_OR_COMMENT.sub(lambda found: re.sub(r"[\[\]{}]", " ", found[1] or ""), text)
    text = re.sub(r"\.\.\.[^\n]*\n", " ", text)
    fields, variable, position = {}, "mpc", 0
    while statement := _STATEMENT.match(text, position):
        variable = statement["variable"] or variable
        if statement["owner"] not in (None, variable):
            break
        if statement["field"]:
            line = text.count("\n", 0, statement.start("field")) + 1
            fields[statement["field"]] = (line, statement["matrix"] or statement["scalar"] or "")
        position = statement.end()
    if rest := text[position:].lstrip("; \t\n"):
        line = text.count("\n", 0, len(text) - len(rest)) + 1
        code = rest.partition("\n")[0].strip()[:60]
        raise InputError(
            f'{path.name}, line {line}: "{code}" is code or an unfinished matrix, and case files are never run. '
            "Load the case in MATPOWER and write it out as plain numbers with savecase."
        )
    return CaseText(path.name, fields)
