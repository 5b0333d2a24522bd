"""Takes the matrices out of a MATPOWER case file, without running it.

Parsers that skip or half-apply the code at the end of some cases misread them by orders of magnitude, so every
statement must be accounted for. That test is most of a parser, which is why no library is used here.
"""

import re
from dataclasses import dataclass
from statistics import mode

import numpy as np

from gridopt.errors import Faults, InputError
from gridopt.io.matpower_code import apply_statement, arithmetic

_BLOCK_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*\n.*?^[ \t]*%\}[ \t]*$", re.MULTILINE | re.DOTALL)
_STRING_OR_COMMENT = re.compile(r"""('[^'\n]*'|"[^"\n]*")|[%#][^\n]*""")
_CONTINUED = re.compile(r"\.\.\.[^\n]*\n(?:[^\n]*\.\.\.[^\n]*\n)*[^\n]*")
_STATEMENT = re.compile(
    r"""[\s;]*(?:
        function[\s\[]+(?P<variable>\w+)[\s\]]*=[^\n]*
      | (?:end|endfunction|return)\b[\s\S]*
      | (?P<owner>\w+)\.(?P<field>[\w.]+)\s*=\s*
        (?: \[(?P<matrix>[^\[\]]*)\] | \{[^{}]*\} | (?P<scalar>'[^'\n]*'|"[^"\n]*"|[-+\w./*^()]+) ) [ \t]*(?=[;\n]|$)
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
    code: list[tuple[int, str]]  # the statements after the last field

    def apply_code(self, matrices: dict[str, np.ndarray], base_mva: float) -> None:
        names = {"base_mva_": np.float64(base_mva), "pi": np.float64(np.pi)}
        for line, statement in self.code:
            try:
                apply_statement(statement, matrices, names)
            except ValueError:
                raise InputError(
                    f'{self.source}, line {line}: "{statement[:60]}" is code or an unfinished matrix, and case files '
                    "are never run. Load the case in MATPOWER and write it out as plain numbers with savecase."
                ) from None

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
                    rows.append([_number(cell) for cell in cells])
                except ValueError as error:
                    wrong.append(f"{places[-1]}: mpc.{field} holds '{error}'. Write a plain number.")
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


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return float(arithmetic(cell, {}))


def case_text(source: str, text: str) -> CaseText:
    text = _BLOCK_COMMENT.sub(lambda block: "\n" * block[0].count("\n"), text)
    text = _STRING_OR_COMMENT.sub(lambda found: re.sub(r"[\[\]{}]", " ", found[1] or ""), text)
    # Lines that are joined are made up for after their statement, which keeps the numbering.
    text = _CONTINUED.sub(lambda lines: re.sub(r"\.\.\.[^\n]*\n", " ", lines[0]) + "\n" * lines[0].count("\n"), text)
    fields, variable, position = {}, "mpc", 0
    while statement := _STATEMENT.match(text, position):
        variable = statement["variable"] or variable
        if statement["owner"] not in (None, variable):
            break
        if statement["field"]:
            line = text.count("\n", 0, statement.start("field")) + 1
            fields[statement["field"]] = (line, statement["matrix"] or statement["scalar"] or "")
        position = statement.end()
    first = text.count("\n", 0, position) + 1
    code = [
        (first + offset, re.sub(rf"\b{variable}\.", "mpc.", statement.strip()))
        for offset, line in enumerate(text[position:].split("\n"))
        for statement in line.split(";")
        if statement.strip()
    ]
    return CaseText(source, fields, code[:-1] if code and code[-1][1] in ("end", "return") else code)
