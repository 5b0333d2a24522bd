"""The arithmetic that MATPOWER's cases use to convert their units. It is worked out here, and nothing is run."""

import ast
import operator
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

COLUMNS = {
    "bus": ["BUS_I", "BUS_TYPE", "PD", "QD", "GS", "BS", "BUS_AREA", "VM", "VA", "BASE_KV", "ZONE", "VMAX", "VMIN"],
    "gen": ["GEN_BUS", "PG", "QG", "QMAX", "QMIN", "VG", "MBASE", "GEN_STATUS", "PMAX", "PMIN"],
    "branch": [
        "F_BUS",
        "T_BUS",
        "BR_R",
        "BR_X",
        "BR_B",
        "RATE_A",
        "RATE_B",
        "RATE_C",
        "TAP",
        "SHIFT",
        "BR_STATUS",
        "ANGMIN",
        "ANGMAX",
    ],
}
_LEADING = {
    "idx_bus": ["PQ", "PV", "REF", "NONE", *COLUMNS["bus"]],
    "idx_gen": COLUMNS["gen"],
    "idx_brch": COLUMNS["branch"][:11],
}
_OPERATORS = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv}
_FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tan": np.tan, "acos": np.arccos}
_PART = re.compile(r"mpc\.(bus|gen|branch)\(\s*(:|\d+)\s*,\s*(\[[\w\s,]+\]|\w+)\s*\)")
_LONGEST = 300


def arithmetic(text: str, names: Mapping[str, Any]) -> Any:
    """The value of sums, products, powers and a few functions. ValueError for anything else."""

    def value(node: ast.AST) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                return np.float64(number)
            case ast.Name(id=name) if name in names:
                return names[name]
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return -value(operand)
            case ast.BinOp(left=left, op=ast.Pow(), right=ast.Constant() as right) if np.ndim(base := value(left)) == 0:
                return base ** value(right)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                one, other = value(left), value(right)
                if np.ndim(other) == 0 or (np.ndim(one) == 0 and not isinstance(op, ast.Div)):  # no matrix algebra
                    return _OPERATORS[type(op)](one, other)
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
                return _FUNCTIONS[name](value(argument))
        raise ValueError(text)

    try:
        with np.errstate(all="raise"):
            if len(text) > _LONGEST or "**" in text:
                raise ValueError(text)
            return value(ast.parse(text.strip().replace("^", "**"), mode="eval").body)
    except (SyntaxError, ArithmeticError, RecursionError):
        raise ValueError(text) from None


def apply_statement(statement: str, matrices: Mapping[str, np.ndarray], names: dict[str, Any]) -> None:
    """Define column names or a number, or rescale whole columns in place. ValueError for any other statement."""
    target, _, formula = (part.strip() for part in statement.partition("="))
    if statement.strip() == "define_constants":
        return
    if formula in _LEADING and re.fullmatch(r"\[[\w\s,]+\]", target):
        given = re.findall(r"\w+", target)
        if given[: len(_LEADING[formula])] != _LEADING[formula][: len(given)]:
            raise ValueError(statement)
        return
    parts: dict[str, Any] = {}

    def stand_in(part: re.Match[str]) -> str:
        parts[name := f"part{len(parts)}_"] = matrices[part[1]][_position(part)]
        return name

    try:
        result = arithmetic(_PART.sub(stand_in, formula).replace("mpc.baseMVA", "base_mva_"), names | parts)
        if part := _PART.fullmatch(target):
            matrices[part[1]][_position(part)] = result
        elif (
            target.isidentifier()
            and np.ndim(result) == 0
            and not any(target in known for known in (*COLUMNS.values(), ["mpc"]))
        ):
            names[target] = result
        else:
            raise ValueError(statement)
    except LookupError:
        raise ValueError(statement) from None


def _position(part: re.Match[str]) -> tuple[Any, Any]:
    columns = [
        int(name) - 1 if name.isdecimal() else COLUMNS[part[1]].index(name) for name in re.findall(r"\w+", part[3])
    ]
    if part[2] == "0" or min(columns, default=-1) < 0:
        raise ValueError(part[0])
    if part[2] == ":":
        return slice(None), columns
    return int(part[2]) - 1, columns[0] if len(columns) == 1 else columns
