import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import gridopt
from tests.grids import random_commitment, table, triangle_tables, write_folder
from tests.oracles import by_pypsa, pypsa_network


@pytest.fixture
def folder(tmp_path):
    tables = triangle_tables(150.5)
    tables["buses"].loc["Süd"] = 100.0
    return write_folder(tables, tmp_path / "grid")


@pytest.mark.slow
def test_folder_that_pypsa_wrote_after_solving_gives_its_cost(tmp_path, caplog):
    tables = random_commitment(5)
    tables["transformers"] = table(
        name=["L0"], bus0="0", bus1="2", x=0.2, s_nom=40.0, tap_ratio=1.1, phase_shift=1.0, b=0.1
    )
    tables["lines"] = tables["lines"].assign(s_max_pu=0.8, active=tables["lines"].index != "L3")
    tables["series"]["generators-marginal_cost"] = pd.DataFrame({"G1": np.linspace(1, 90, 6)})
    tables["series"]["lines-s_max_pu"] = pd.DataFrame({"L2": np.linspace(0.3, 1, 6)})
    reference = pypsa_network(tables)
    expected = by_pypsa(reference)
    reference.export_to_csv_folder(tmp_path)
    result = gridopt.unit_commitment(tmp_path, gap=0)
    assert result.data.objective == pytest.approx(expected)
    assert {"L0", "transformer L0"} <= set(result.data.line.values)
    assert "is not used" not in caplog.text


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (str, "utf-8-sig"),
        (str, "utf-16"),
        (str, "utf-16-le"),
        (str, "cp1252"),
        (lambda text: f"Our grid, as of May\n\n{text}".replace(",", ";").replace(".", ","), "utf-8"),
        (lambda text: f"Our grid,,,\n# checked, twice\n{text}", "utf-8"),
        (lambda text: "sep=;\n" + text.replace(",", ";"), "utf-8"),
        (lambda text: text.replace("\n", "\r\n"), "utf-8"),
        (lambda text: text.replace(",", ";").replace(".", ","), "utf-8"),
        (lambda text: text.replace(",", "\t"), "utf-8"),
        (lambda text: text.replace(",", " , "), "utf-8"),
        (lambda text: text.replace("\n", "\n\n,,\n"), "utf-8"),
        (lambda text: text.replace("\n", ",\n"), "utf-8"),
        (lambda text: text.replace("name", "Name").replace("p_set", "P_SET"), "utf-8"),
    ],
)
def test_tables_as_people_save_them_read_like_clean_ones(folder, change, encoding):
    clean = gridopt.read_network(folder)
    for path in folder.iterdir():
        path.write_bytes(change(path.read_text("utf-8")).encode(encoding))
    xr.testing.assert_identical(gridopt.read_network(folder).data, clean.data)


def test_names_that_look_like_numbers_or_gaps_stay_names(folder):
    (folder / "loads.csv").write_text("name,bus,p_set\n007,A,1\nNA,B,2\n1.0,C,3\n")
    assert list(gridopt.read_network(folder).data["load"].values) == ["007", "NA", "1.0"]


def test_series_may_be_indexed_by_date_and_cover_some_components(folder):
    (folder / "snapshots.csv").write_text("name,weightings\n2030-01-01 00:00+01:00,2\n2030-01-01 01:00+01:00,2\n")
    (folder / "generators-p_max_pu.csv").write_text("t,dear\n2029-12-31T23:00Z,0.5\n2030-01-01T00:00Z,0.25\n")
    data = gridopt.read_network(folder).data
    np.testing.assert_array_equal(data.generator_p_max_pu, [[1, 0.5], [1, 0.25]])
    assert data.time[1] == np.datetime64("2030-01-01")
    assert data.time_weight.sum() == 4


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("links.csv", "name,bus0,bus1,bus21\nchp,A,B,C\n", "the last port that is read"),
        ("links.csv", "name,bus0,bus1,bus2\nchp,A,B,D\n", 'has bus2 "D"'),
        ("global_constraints.csv", "name,type\ngas,operational limit\n", 'Did you mean "operational_limit"'),
        ("global_constraints.csv", "name,sense\ngas,at most\n", 'has the sense "at most"'),
        ("transformers.csv", "name,bus0,bus1,type\nT,A,B,160 MVA 380/110kV\n", 'Did you mean "160 MVA 380/110 kV"'),
        ("generators-marginal_cost-pw.csv", "name,dear\n", "cost_segments"),
        ("transformer.csv", "name\nT\n", 'Did you mean "transformers.csv"'),
        ("loads_p_set.csv", ",town\n0,1\n", 'Did you mean "loads-p_set.csv"'),
        ("loads.csv", "name,bus,p_set\n\ntown,C,abc\n", 'loads.csv, row 3: p_set is "abc"'),
        ("loads.csv", "name,bus,p_set\ntown,C,nan\n", 'p_set is "nan"'),
        ("loads.csv", "name,bus,p_set\ntown,C,1,5\n", "row 2 has 4 cells, but the header has 3"),
        ("loads.csv", "name,bus,p_set\ntown,C\n", "row 2 has 2 cells"),
        ("loads.csv", "name;bus;p_set\na;C;1,5\nb;C;1.234\n", "may or may not group thousands"),
        ("loads.csv", "name;bus;p_set\na;C;1,5\nb;C;2,5\nc;C;1.2\n", "with a decimal comma"),
        ("loads.csv", "name,p_set\ntown,1\n", 'lacks the column "bus"'),
        ("loads.csv", "name;bus;p_set\na;C;1.300\n", "may or may not group thousands"),
        ("loads.csv", "name\tbus\tp_set\na\tC\t1,300\n", "may or may not group thousands"),
        ("loads.csv", 'name,bus,p_set,carrier\nt,C,1,"a\nu,C,5,b\n', "row 2: a quotation mark is never closed"),
        ("loads-p_set.csv", "town\n100\n150\n", "Put a column of snapshots before it"),
        ("snapshots.csv", "2030-01-01\n2030-01-02\n", 'lacks the column "snapshot"'),
        ("loads-p_set.csv", "scenario,town\nwindy,1\n", 'no scenario "windy"'),
        ("loads-p_set.csv", "scenario,town\nbase,1\nbase,2\n", 'add the column "snapshot"'),
        ("loads.csv", "", "loads.csv is empty"),
        ("loads.csv", "name,bus,p_set\nK\x81ln,C,1\n", "line 2: the text is not UTF-8"),
    ],
)
def test_what_cannot_be_read_rightly_is_refused_by_name(folder, name, content, said):
    (folder / name).write_bytes(content.encode("latin-1"))
    with pytest.raises(gridopt.InputError, match=said):
        gridopt.read_network(folder)


def test_series_may_vary_by_scenario_and_by_snapshot_in_any_order_of_scenarios(folder):
    (folder / "scenarios.csv").write_text("name,probability\ncalm,0.5\nwindy,0.5\n")
    (folder / "loads-p_set.csv").write_text("scenario,snapshot,town\nwindy,am,3\ncalm,am,1\ncalm,pm,2\nwindy,pm,4\n")
    (folder / "generators-p_max_pu.csv").write_text("scenario,cheap\nwindy,1\ncalm,0.5\n")
    data = gridopt.read_network(folder).data
    np.testing.assert_array_equal(data.load_p_set.sel(load="town"), [[1, 2], [3, 4]])
    np.testing.assert_array_equal(data.generator_p_max_pu.sel(generator="cheap"), [[0.5, 0.5], [1, 1]])


@pytest.mark.parametrize(
    "labels",
    [
        ("13.03.2024 23:00", "14.03.2024 00:00"),
        ("3/13/2024 11:00 PM", "3/14/2024 12:00 AM"),
        ("13/03/24 23:00", "14/03/24 0:00"),
        ("2024/03/13 23:00:00", "2024/03/14 00:00:00"),
        ("13 Mar 2024 23:00", "14 Mar 2024 00:00"),
        ("2024-03-14T01:00+02:00", "2024-03-14T00:00Z"),
    ],
)
def test_dates_may_be_spelt_in_other_ways(folder, labels):
    (folder / "snapshots.csv").write_text("snapshot\n" + "\n".join(labels))
    (folder / "loads-p_set.csv").write_text(",town\n2024-03-13 23:00,1\n2024-03-14 00:00,2\n")
    assert list(gridopt.read_network(folder).data.time) == list(pd.date_range("2024-03-13 23:00", periods=2, freq="h"))


def test_dates_that_could_be_read_either_way_stay_text(folder, caplog):
    (folder / "snapshots.csv").write_text("snapshot\n1/3/2024 0:00\n1/3/2024 1:00\n")
    assert gridopt.read_network(folder).data.time[0] == "1/3/2024 0:00"
    assert 'row 2: "1/3/2024 0:00" may have the day or the month first' in caplog.text


def test_long_series_is_read_like_a_short_one_and_its_faults_have_their_row(folder):
    loads = pd.DataFrame({"town": np.random.default_rng(0).random(8000)})
    loads.to_csv(folder / "loads-p_set.csv")
    np.testing.assert_array_equal(gridopt.read_network(folder).data.load_p_set, loads)
    loads.mask(loads.index.to_series() == 70, axis=0).to_csv(folder / "loads-p_set.csv")
    with pytest.raises(gridopt.InputError, match="row 72: town is empty"):
        gridopt.read_network(folder)


def test_workbook_reads_like_the_folder_and_a_formula_without_a_value_is_refused(folder, tmp_path):
    with pd.ExcelWriter(path := tmp_path / "grid.xlsx") as book:
        for file in folder.iterdir():
            pd.read_csv(file).to_excel(book, sheet_name=file.stem.title(), index=False, startrow=2, startcol=1)
    xr.testing.assert_identical(gridopt.read_network(path).data, gridopt.read_network(folder).data)
    book = openpyxl.load_workbook(path)
    book["Loads"]["D4"] = "=1+1"
    book.save(path)
    with pytest.raises(gridopt.InputError, match='sheet "Loads", row 4: the formula'):
        gridopt.read_network(path)


def test_series_out_of_order_is_refused(folder):
    (folder / "snapshots.csv").write_text("snapshot\nmorning\nevening\n")
    (folder / "loads-p_set.csv").write_text(",town\nevening,1\nmorning,2\n")
    with pytest.raises(gridopt.InputError, match='row 2: the snapshot is "evening" where "morning" is due'):
        gridopt.read_network(folder)


def test_unknown_name_suggests_a_bundled_case():
    with pytest.raises(gridopt.InputError, match='Did you mean "ieee118"'):
        gridopt.read_network("ieee119")


@pytest.mark.parametrize(
    ("files", "meant"),
    [
        ({"global_constraints": "name,constnat\nco2,5"}, "constant"),
        ({"global_constraints": "name,constant\nco2,5", "carriers": "name,co2_emission\ngas,1"}, "co2_emissions"),
        ({"generators": "name,bus,p_nom,Marginal Cost (EUR/MWh)\ng,A,300,10"}, "marginal_cost"),
    ],
)
def test_header_that_is_nearly_right_is_an_error(folder, files, meant):
    for name, text in files.items():
        (folder / f"{name}.csv").write_text(text)
    with pytest.raises(gridopt.InputError, match=f'Did you mean "{meant}"'):
        gridopt.read_network(folder)


def test_co2_limit_without_emitters_gets_a_warning(folder, caplog):
    (folder / "global_constraints.csv").write_text("name,sense,constant\nco2,<=,5")
    gridopt.read_network(folder)
    assert "the CO2 limit holds nothing back" in caplog.text


def test_day_first_dates_with_an_offset_become_utc(folder):
    (folder / "loads-p_set.csv").write_text("snapshot,town\n27.10.2024 02:00 +02:00,1\n27.10.2024 02:00 +01:00,1")
    assert gridopt.read_network(folder).data.time.dt.hour.values.tolist() == [0, 1]
