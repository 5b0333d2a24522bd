"""PSS/E RAW, UCTE and CGMES, through the package powerio, which restates them as a MATPOWER case."""

import logging
import re
import zipfile
from pathlib import Path

from gridopt.errors import InputError
from gridopt.io.matpower import network_of_case
from gridopt.io.matpower.case import case_of
from gridopt.io.matpower.text import case_text
from gridopt.io.three_windings import with_three_winding_transformers
from gridopt.network import Network
from gridopt.network.limits import require_modest_file

logger = logging.getLogger(__name__)

FORMATS = {".raw": "psse", ".uct": "ucte", ".ucte": "ucte", ".zip": "cgmes"}


def is_cgmes_folder(folder: Path) -> bool:
    return any(re.search(r"(?i)(?<![a-z])EQ(?![a-z]).*\.(xml|zip)$", path.name) for path in folder.iterdir())


def read_exchange_format(path: Path) -> Network:
    try:
        import powerio
    except ImportError:
        raise InputError(f"Reading {path.name} needs the package powerio. Install it: pip install powerio") from None
    _require_modest(path)
    if path.suffix.lower() == ".raw":
        _require_whole(path)
    try:
        module = powerio.parse(path, format=FORMATS.get(path.suffix.lower(), "cgmes"))
        emitted = powerio.emit(module, "matpower")
    except (ValueError, OSError, RuntimeError) as error:
        raise InputError(f"{path.name} cannot be read: {error}") from None
    # powerio leaves three-winding transformers out of a MATPOWER case, so they are added below.
    diagnostics = [
        each
        for each in (*module.diagnostics, *emitted.diagnostics)
        if not (each.code.startswith("EMIT") and re.search("3-winding|`winding_in_service` that", each.message))
    ]
    remarks = {each.code: each.message for each in reversed(diagnostics) if each.severity in ("warning", "error")}
    dropped = [each.message for each in diagnostics if _loses_equipment(each.code, each.message)]
    if dropped:
        raise InputError(
            *(
                f"{path.name}: {message}. Replace those by lines, transformers, generators or loads."
                for message in dropped
            )
        )
    if emitted.text is None:
        raise InputError(f"{path.name} holds no single network. Export one state of one grid.")
    for message in remarks.values():
        logger.warning("%s: %s", path.name, message)
    case = case_of(case_text(f"{path.name} as a MATPOWER case", emitted.text))
    return network_of_case(with_three_winding_transformers(case, module.value.transformers_3w), path.stem)


def _loses_equipment(code: str, message: str) -> bool:
    if code.endswith("SECTION_UNSUPPORTED"):
        return not re.search("ZONE|OWNER|AREA|MULTI-SECTION", message)
    return code.endswith("RECORD_DROPPED") and "out of service" not in message


def _require_whole(path: Path) -> None:
    """A RAW file ends with Q, or else with the 0 that closes a section after that of the transformers."""
    lines = [line.partition(b"/")[0].strip() for line in path.read_bytes().strip(b"\x1a \r\n").splitlines() or [b""]]
    if b"Q" not in lines[3:] and not (lines[-1] == b"0" and lines.count(b"0") >= 5):
        raise InputError(f"{path.name} cannot be read: it stops before its last section is closed. Export it again.")


def _require_modest(path: Path) -> None:
    size = 0
    for file in path.iterdir() if path.is_dir() else [path]:
        try:
            with zipfile.ZipFile(file) as archive:
                size += sum(member.file_size for member in archive.infolist())
        except (zipfile.BadZipFile, IsADirectoryError):
            size += file.stat().st_size
    require_modest_file(path.name, size)
