"""Files of each format version open whole. No archive is ever made again: a later format gets one of its own."""

import zipfile
from pathlib import Path

import pytest
import xarray as xr

import gridopt

KINDS_OF_VERSION_1 = [
    "dispatch",
    "unit_commitment",
    "device_siting",
    "dfacts_allocation",
    "robust_pst",
    "loadability",
    "power_flow",
    "upfc_placement",
    "sweep",
]
KINDS_OF_VERSION_2 = [
    "planning",
    "expansion",
    "periods",
    "optimal_power_flow",
    "on_ac",
    "corrective",
    "rolling",
    "device_siting",
    "sweep",
]
# Format 2 again: studies that today's defaults solve in another way, or refuse.
WITH_OTHER_DEFAULTS = ["part", "step", "margin", "parallel", "kept_on", "maintenance", "undiscounted"]
GUARD = [pytest.mark.slow, pytest.mark.guard]
FILES = [
    *((1, "format-1.zip", name) for name in KINDS_OF_VERSION_1),
    *(pytest.param(2, "format-2.zip", name, marks=GUARD) for name in KINDS_OF_VERSION_2),
    *(pytest.param(2, "format-2-defaults.zip", name, marks=GUARD) for name in WITH_OTHER_DEFAULTS),
]


@pytest.mark.parametrize(("version", "archive_name", "name"), FILES)
def test_saved_file_keeps_every_value_and_checks(version, archive_name, name, tmp_path):
    with zipfile.ZipFile(Path(__file__).with_name(archive_name)) as archive:
        path = archive.extract(f"{name}.nc", tmp_path)
    result, stored = gridopt.read_result(path), xr.load_dataset(path, decode_timedelta=False)
    assert stored.format_version == version
    for data, raw in (
        (result.data, stored),
        (result.network.data, xr.load_dataset(path, group="network", decode_timedelta=False)),
    ):
        assert [key for key in raw.variables if not data[key].variable.equals(raw[key].variable)] == []
    assert result.check().ok
    assert "\n" in str(result)
    if name != "sweep":
        result.to_netcdf(tmp_path / "again.nc")
        assert gridopt.read_result(tmp_path / "again.nc").check().ok
