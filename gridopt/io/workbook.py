"""The tables of a network as the sheets of one .xlsx workbook."""

import warnings
import zipfile
from functools import partial
from pathlib import Path
from typing import Any

from gridopt.errors import InputError
from gridopt.io.csv_table import table_of_records
from gridopt.io.table_sets import network_of_sources
from gridopt.io.tables.components import Reading
from gridopt.io.tables.curves import PIECEWISE
from gridopt.io.tables.pypsa_columns import TABLES
from gridopt.io.tables.table import Table
from gridopt.network.limits import require_modest_file
from gridopt.network.network import Network

# Excel cuts a sheet's name to this length.
_LONGEST_NAME = 31
# PyPSA shortens these names itself.
_ABBREVIATED = {
    "storage_units-soc_set": "storage_units-state_of_charge_set",
    "storage_units-eff_dispatch": "storage_units-efficiency_dispatch",
}


def read_workbook(path: Path, reading: Reading) -> Network:
    try:
        sheets = _sheets(path)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets the errors of zipfile, XML and its own fields through
        raise InputError(f"{path.name} is not a whole .xlsx workbook ({error!r}). Save it again.") from None
    full_names = _full_names()
    sources = {}
    for title, rows in sheets.items():
        key, source = title.strip().lower().removesuffix(".csv"), f'{path.name}, sheet "{title}"'
        if any(value is not None for row in rows for value, _ in row):
            sources[full_names.get(key, key)] = (source, partial(_table, source, rows))
    if "buses" not in sources:
        raise InputError(f'{path.name} has no sheet "buses". Name each sheet like its CSV file.')
    return network_of_sources(sources, path.stem, reading)


def _full_names() -> dict[str, str]:
    """By each name that is cut or shortened. Where an input and a result are cut alike, it is the input."""
    results = [f"{table}-{column}" for table, kind in TABLES.items() for column in sorted(kind.passed_over)]
    curves = [f"{table}-{cost}{PIECEWISE}" for table in TABLES for cost in ("marginal_cost", "capital_cost")]
    inputs = [f"{table}-{column}" for table, kind in TABLES.items() for column in kind.columns]
    cut = {key[:_LONGEST_NAME]: key for key in (*results, *curves, *inputs) if len(key) > _LONGEST_NAME}
    return cut | _ABBREVIATED


def _sheets(path: Path) -> dict[str, list[list[tuple[Any, Any]]]]:
    """Each cell as its value and as what was typed, which differ for a formula."""
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        require_modest_file(f"Unpacked, {path.name}", sum(member.file_size for member in archive.infolist()))
    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore")  # about styles and extensions that are not read
        values, typed = (openpyxl.load_workbook(file, read_only=True, data_only=only) for only in (True, False))
        for sheet in (*values.worksheets, *typed.worksheets):
            sheet.reset_dimensions()  # the stated size can be wrong either way
        return {
            sheet.title: [
                list(zip(*rows, strict=True)) for rows in zip(sheet.values, typed[sheet.title].values, strict=True)
            ]
            for sheet in values.worksheets
        }


def _table(source: str, rows: list[list[tuple[Any, Any]]]) -> Table:
    width, records = max(map(len, rows)), []
    for number, row in enumerate(rows, start=1):
        if formulas := [typed for value, typed in row if value is None and typed is not None]:
            raise InputError(
                f"{source}, row {number}: the formula {formulas[0]} has no value. Paste its value instead."
            )
        cells = ["" if value is None else value.strip() if isinstance(value, str) else value for value, _ in row]
        if any(cell != "" for cell in cells):
            records.append((number, cells + [""] * (width - len(cells))))
    return table_of_records(source, records)
