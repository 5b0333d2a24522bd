"""Files of format version 1 open whole. The archive is never made again: a later format gets one of its own."""

import zipfile
from pathlib import Path

import pytest
import xarray as xr

import gridopt
from gridopt.catalogue import PROBLEMS


@pytest.mark.parametrize("name", [*PROBLEMS, "sweep"])
def test_file_of_version_1_keeps_every_value_and_checks(name, tmp_path):
    with zipfile.ZipFile(Path(__file__).with_name("format-1.zip")) as archive:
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
