"""Files of format version 1 open whole. The archive is never made again: a later format gets one of its own."""

import zipfile
from pathlib import Path

import pytest
import xarray as xr

import gridopt

VERSION_1 = Path(__file__).with_name("format-1.zip")
PROBLEMS_OF_VERSION_1 = [
    "dispatch",
    "unit_commitment",
    "device_siting",
    "dfacts_allocation",
    "robust_pst",
    "loadability",
    "power_flow",
    "upfc_placement",
]


@pytest.mark.parametrize("name", [*PROBLEMS_OF_VERSION_1, "sweep"])
def test_file_of_version_1_keeps_every_value_and_checks(name, tmp_path):
    with zipfile.ZipFile(VERSION_1) as archive:
        path = archive.extract(f"{name}.nc", tmp_path)
    result, stored = gridopt.read_result(path), xr.load_dataset(path, decode_timedelta=False)
    assert stored.format_version == 1
    for data, raw in (
        (result.data, stored),
        (result.network.data, xr.load_dataset(path, group="network", decode_timedelta=False)),
    ):
        assert [key for key in raw.variables if not data[key].variable.equals(raw[key].variable)] == []
    assert result.check().ok
    assert "\n" in str(result)
