"""Takes the matrices out of a MATPOWER case file, without running it.

Parsers that skip or half-apply the code at the end of some cases misread them by orders of magnitude, so every
statement must be accounted for. That test is most of a parser, which is why no library is used here.
"""

import re
from dataclasses import dataclass
from statistics import mode

import numpy as np

from gridopt.errors import Faults, InputError
from gridopt.io.matpower.code import apply_statement, arithmetic

_BLOCK_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*\n.*?^[ \t]*%\}[ \t]*$", re.MULTILINE | re.DOTALL)
_STRING_OR_COMMENT = re.compile(r"""('[^'\n]*'|"[^"\n]*")|[%#][^\n]*""")
_CONTINUED = re.compile(r"\.\.\.[^\n]*\n(?:[^\n]*\.\.\.[^\n]*\n)*[^\n]*")
_STATEMENT = re.compile(
    r"""[\s;]*(?:
        function[\s\[]+(?P<variable>\w+)[\s\]]*=[^\n]*
      | (?:end|endfunction|return)\b[\s\S]*
      | (?P<setting>\w+[ \t]*=[ \t]*[-+\d.eE]+) [ \t]*(?=[;\n])
      | (?P<owner>\w+)\.(?P<field>[\w.]+)\s*=\s*
        (?: \[(?P<matrix>[^\[\]]*)\] | \{(?P<cells>[^{}]*)\} | (?P<scalar>'[^'\n]*'|"[^"\n]*"|[-+\w./*^()]+) )
        [ \t]*(?=[;\n]|$)
    )""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class Matrix:
    values: np.ndarray  # short rows are padded with NaN
    places: list[str]

    def places_of(self, rows: np.ndarray) -> list[str]:
        return [self.places[row] for row in rows]

    def extended(self, rows: np.ndarray, places: list[str]) -> "Matrix":
        return Matrix(np.vstack([self.values, rows]), self.places + places)


@dataclass(frozen=True)
class CaseText:
    """Each field of the case as text, with the line on which it starts."""

    source: str
    fields: dict[str, tuple[int, str]]
    code: list[tuple[int, str]]  # the settings among the fields, and the statements after them

    def apply_code(self, matrices: dict[str, np.ndarray], base_mva: float) -> None:
        names = {"base_mva_": np.float64(base_mva), "pi": np.float64(np.pi)}
        taken: list[bool] = []  # for each block that is open, whether its statements count
        for line, statement in self.code:
            keyword = re.split(r"\W", statement)[0]
            try:
                if keyword in ("end", "endif") and taken:
                    taken.pop()
                elif statement == "else" and taken:
                    taken[-1] = not taken[-1]
                elif keyword == "elseif":
                    raise ValueError(statement)
                elif not all(taken):
                    taken += [False] if keyword in ("if", "for", "while", "switch", "try") else []
                elif keyword == "if":
                    taken.append(bool(arithmetic(statement.removeprefix("if"), names)))
                elif statement in ("end", "endfunction", "return"):
                    return
                else:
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
        if not wrong and not field.endswith("cost") and len(set(map(len, rows))) > 1:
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
    fields, code, variable, position = {}, [], "mpc", 0
    while statement := _STATEMENT.match(text, position):
        variable = statement["variable"] or variable
        if statement["owner"] not in (None, variable):
            break
        if statement["field"]:
            line = text.count("\n", 0, statement.start("field")) + 1
            fields[statement["field"]] = (line, statement["matrix"] or statement["cells"] or statement["scalar"] or "")
        if statement["setting"]:
            code.append((text.count("\n", 0, statement.start("setting")) + 1, statement["setting"]))
        position = statement.end()
    first = text.count("\n", 0, position) + 1
    code += [
        (first + offset, re.sub(rf"\b{variable}\.", "mpc.", statement.strip()))
        for offset, line in enumerate(text[position:].split("\n"))
        for statement in line.split(";")
        if statement.strip()
    ]
    return CaseText(source, fields, code)
