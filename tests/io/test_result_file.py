import netCDF4
import pandas as pd
import pytest
import xarray as xr

import gridopt
from tests.grids import tcsc, triangle


@pytest.fixture(scope="module")
def result():
    lines = {"name": ["A/B", "Süd <b>", "007"]}
    network = triangle([100, 150], lines=lines, snapshots=pd.date_range("2030-01-01", periods=2, freq="h"))
    return gridopt.dispatch(network, devices=[tcsc(["007", "Süd <b>"])], load_scale=1.1, reserve_up=5)


@pytest.mark.slow
@pytest.mark.guard
def test_result_and_network_come_back_whole(result, tmp_path):
    result.to_netcdf(tmp_path / "day.nc")
    again = gridopt.read_result(tmp_path / "day.nc")
    xr.testing.assert_identical(again.data, result.data)
    xr.testing.assert_identical(again.network.data, result.network.data)
    assert again.check().ok
    assert again.study["load_scale"] == 1.1


def test_xarray_alone_opens_it_and_every_variable_is_described(result, tmp_path):
    result.to_netcdf(tmp_path / "day.nc")
    data = xr.load_dataset(tmp_path / "day.nc")
    assert data.flow.dims == ("scenario", "time", "line")
    assert data.price.dims == ("scenario", "time", "bus")
    assert data.runtime.dtype == float
    assert all(variable.attrs["units"] and variable.attrs["long_name"] for variable in data.data_vars.values())
    assert {"problem", "method", "status", "study", "gridopt_version", "format_version"} <= data.attrs.keys()


def test_failed_write_leaves_the_earlier_file_and_nothing_else(result, tmp_path, monkeypatch):
    path, write = tmp_path / "day.nc", xr.Dataset.dump_to_store
    path.write_text("earlier")

    def fail_halfway(data, store, **keys):
        write(data, store, **keys)
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(xr.Dataset, "dump_to_store", fail_halfway)
    with pytest.raises(gridopt.InputError, match="No space left"):
        result.to_netcdf(path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "earlier"


def test_foreign_cut_off_and_newer_files_are_refused(result, tmp_path):
    foreign, cut, newer = (tmp_path / f"{name}.nc" for name in ("foreign", "cut", "newer"))
    xr.Dataset({"a": 1}).to_netcdf(foreign)
    result.to_netcdf(newer)
    cut.write_bytes(newer.read_bytes()[:3000])
    with netCDF4.Dataset(newer, "a") as file:
        file.format_version = 99
    for path, said in {foreign: "not a gridopt result", cut: "not a whole NetCDF", newer: "Upgrade"}.items():
        with pytest.raises(gridopt.InputError, match=said):
            gridopt.read_result(path)


def test_notebook_summary_keeps_names_as_text(result):
    assert "Süd &lt;b&gt;" in result._repr_html_()
