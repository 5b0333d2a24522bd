"""Finds the bundled cases and studies, in an installed wheel or in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).parent
_ROOT = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _PACKAGE.parent


def cases() -> dict[str, Path]:
    return {table.parent.name: table.parent for table in sorted(_ROOT.glob("cases/*/buses.csv"))}


def studies() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_ROOT.glob("studies/*.toml"))}


def description(path: Path) -> str:
    """The heading of a case's README, or the first comment of a study file."""
    text = (path / "README.md" if path.is_dir() else path).read_text(encoding="utf-8")
    return text.partition("\n")[0].lstrip("# ")
