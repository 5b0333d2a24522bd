"""Tables in the forms that people and spreadsheets give them."""

import csv
import unicodedata

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridopt
from gridopt.io.csv_table import write_table
from gridopt.io.tables.dates import interpret
from gridopt.io.tables.numbers import Notation, parse_numbers
from tests.grids import tcsc, triangle_tables, write_folder


@pytest.fixture
def folder(tmp_path):
    return write_folder(triangle_tables(), tmp_path / "grid")


def read(folder, **files):
    for name, text in files.items():
        (folder / f"{name.replace('series', 'loads-p_set')}.csv").write_text(text, encoding="utf-8")
    return gridopt.read_network(folder).data


@pytest.mark.parametrize(
    ("cells", "delimiter"),
    [
        (['"1,200.5"', '"1,500"', "900"], ","),
        (["1200.5", '"1,500"', "900"], ","),
        (['"1.200,5"', "1.500", "900"], ","),
        (["1.200,5", "1.500", "900"], ";"),
        (["1 200,5", "1\u00a0500", "900"], ";"),
        (["1'200.5", "1'500", "900"], ";"),
        (["1,200.50", "1,500.00", "900.00"], "\t"),
    ],
)
def test_thousands_marks_are_read_where_the_column_makes_them_plain(folder, cells, delimiter):
    rows = "".join(f"{hour}{delimiter}{cell}\n" for hour, cell in enumerate(cells))
    assert read(folder, series=f"snapshot{delimiter}town\n{rows}").load_p_set.values.ravel().tolist() == [
        1200.5,
        1500,
        900,
    ]


@pytest.mark.parametrize("other", ['"1,250"', "900"])
def test_whole_thousands_are_ambiguous_where_no_number_shows_the_decimal_mark(folder, other):
    with pytest.raises(gridopt.InputError, match='row 2: town is "1,500", which may or may not group thousands'):
        read(folder, series=f',town\n0,"1,500"\n1,{other}\n')


@settings(max_examples=200)
@given(st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=5), st.integers(0, 4), st.sampled_from([",.", ".,"]))
def test_formatted_numbers_are_read_rightly_or_not_at_all(digits, decimals, marks):
    numbers = np.array(digits) / 10**decimals
    cells = np.array([f"{each:,.{decimals}f}".translate(str.maketrans(",.", marks)) for each in numbers], dtype=object)
    parsed = parse_numbers(cells, Notation(cells, ";"))
    assert not parsed.unreadable.any()
    assert parsed.values[~parsed.ambiguous].tolist() == pytest.approx(numbers[~parsed.ambiguous].tolist())


@pytest.mark.parametrize(
    "text",
    [
        "town,snapshot\n10,2031-05-13 08:00\n20,2031-05-13 09:00\n",
        "town,Zeitpunkt\n10,13.05.2031 08:00\n20,13.05.2031 09:00\n",
        ",town,time\n0,10,2031-05-13 08:00\n1,20,2031-05-13 09:00\n",
        "Date,Time,town\n2031-05-13,08:00,10\n2031-05-13,09:00,20\n",
        "snapshot,TOWN\n2031-05-13 08:00,10\n2031-05-13 09:00,20\n",
        "snapshot,town,Remarks\n2031-05-13 08:00,10,7 meters missing\n2031-05-13 09:00,20\n",
        "snapshot,who,town\n2031-05-13 08:00,estimated,10\n2031-05-13 09:00,,20\n",
        "snapshot,town\n47981.33333,10\n47981.375,20\n",
        "snapshot;town\n47981,3333333333;10\n47981,375;20\n",
        "snapshot,town\n2031-05-13 08:00-09:00,10\n2031-05-13 09:00-10:00,20\n",
        "MTU (CET/CEST),town\n13.05.2031 08:00 - 13.05.2031 09:00,10\n13.05.2031 09:00 - 13.05.2031 10:00,20\n",
        "snapshot,town\n13-May-31 08:00,10\n13-May-31 09:00,20\n",
        'snapshot,town\n"Tue, May 13, 2031 8:00 AM",10\n"Tue, May 13, 2031 9:00 AM",20\n',
    ],
)
def test_series_in_any_of_these_forms_is_the_same(folder, text, caplog):
    data = read(folder, series=text)
    assert data.load_p_set.values.ravel().tolist() == [10, 20]
    assert list(data.indexes["time"]) == list(pd.date_range("2031-05-13 08:00", periods=2, freq="h"))
    assert "UTC" not in caplog.text


@pytest.mark.parametrize(
    "labels",
    [
        ["2031-03-30 01:00 CET", "2031-03-30 03:00 CEST"],
        ["30.03.2031 01:00 (CET)", "30.03.2031 03:00 (CEST)"],
        ["2031-03-29 19:00-05:00", "2031-03-29 20:00-05:00"],
        ["2031-03-29T23:00:00-01:00", "2031-03-30T00:00:00-01:00"],
        ["2031-03-30 05:30 UTC+05:30", "2031-03-30 06:30 UTC+05:30"],
    ],
)
def test_times_with_a_zone_are_moved_to_utc_and_that_is_said(folder, labels, caplog):
    data = read(folder, series="snapshot,town\n" + "".join(f"{label},1\n" for label in labels))
    assert list(data.indexes["time"]) == list(pd.date_range("2031-03-30", periods=2, freq="h"))
    assert caplog.text.count("moved to UTC") == 1


@pytest.mark.parametrize("step", ["h", "15min"])
def test_a_year_of_local_time_keeps_its_repeated_hour(step):
    moments = pd.date_range("2031-03-01", "2031-11-01", freq=step, tz="Etc/GMT-1")
    found = interpret(moments.tz_convert("Europe/Paris").strftime("%d.%m.%Y %H:%M").to_numpy())
    assert list(found.readings[0]) == list(moments.tz_localize(None))
    assert "An hour comes twice" in found.notes[0]


def test_repeated_hour_lines_up_with_the_snapshots_but_another_duplicate_is_refused(folder):
    hours = "".join(f"2031-10-26 0{hour}:00,{row}\n" for row, hour in enumerate((1, 2, 2, 3), start=1))
    data = read(folder, series=f"snapshot,town\n{hours}", snapshots=f"snapshot,objective\n{hours}")
    assert (data.load_p_set.values.ravel() * data.time_weight.values).tolist() == [1, 4, 9, 16]
    hours = hours.replace("10-26", "07-09")
    with pytest.raises(gridopt.InputError, match=r"row 4: .* is a duplicate"):
        read(folder, series=f"snapshot,town\n{hours}", snapshots=f"snapshot,objective\n{hours}")


@pytest.mark.parametrize("odd", ["2031-02-29 00:00", "31.04.2031 00:00", "2031-03-01 25:00", "30-Feb-31"])
def test_one_impossible_date_is_named(folder, odd):
    sound = {"-": "2031-02-2{} 00:00", ".": "2{}.04.2031 00:00", "F": "2{}-Feb-31"}[max(set(odd) & set("-.F"))]
    with pytest.raises(gridopt.InputError, match=f'row 3: the snapshot "{odd}" is no date'):
        read(folder, series=f"snapshot,town\n{sound.format(7)},1\n{odd},2\n{sound.format(8)},3\n")


def test_remarks_are_passed_over_in_every_table_and_a_misspelt_member_is_not(folder):
    data = read(
        folder,
        snapshots="Date,objective,comment\n47981,24,holiday\n",
        scenarios="name,probability,why\nusual,1,a guess\n",
        cost_segments="generator,p_max,marginal_cost,Notes\ncheap,300,7,2021 prices\n",
    )
    assert (data.indexes["time"][0], data.segment_marginal_cost.max()) == (pd.Timestamp("2031-05-13"), 7)
    with pytest.raises(gridopt.InputError, match='Did you mean "town"'):
        read(folder, series=",twon\n0,1\n")


def test_names_match_whatever_their_spaces_and_unicode_form(folder):
    plain = "Süd West"
    decomposed, unbreakable = unicodedata.normalize("NFD", plain), plain.replace(" ", "\u00a0")
    lines = (folder / "lines.csv").read_text().replace("AC,", f"{unbreakable},").replace(",C,", f",{decomposed},")
    for name in ("buses", "generators", "loads"):
        text = (folder / f"{name}.csv").read_text().replace("C,", f"{plain}\u00a0,")
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    read(folder, lines=lines)
    data = gridopt.dispatch(folder, devices=[tcsc([decomposed])]).data
    assert (data.saving, plain in data.bus, plain in data.line) == (pytest.approx(800), True, True)


@pytest.mark.parametrize(
    ("column", "elsewhere", "delimiter", "expected"),
    [
        (["12,500", "120"], ["500,5"], ";", [12.5, 120]),
        (["1.200", "800"], ["0,5"], "\t", [1200, 800]),
        (["12.500", "300"], [], "\t", [12.5, 300]),
        (["12.500", "300"], ["0.5"], ";", [12.5, 300]),
    ],
)
def test_decimal_mark_is_the_one_that_the_file_shows_or_else_the_point(column, elsewhere, delimiter, expected):
    notation = Notation(np.array([column, (elsewhere or [""]) * 2], dtype=object).T, delimiter)
    assert parse_numbers(np.array(column, dtype=object), notation).values.tolist() == expected


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["13. Mrz 2024 24:00"], ["2024-03-14"]),
        (["2024-03-13T00:00Z/2024-03-13T01:00Z"], ["2024-03-13"]),
        (["Sat 12.01.2030 23:00", "Sun 13.01.2030 00:00"], ["2030-01-12 23:00", "2030-01-13 00:00"]),
        (["Sat 12/01/2030 23:00", "Sun 13/01/2030 00:00"], ["2030-01-12 23:00", "2030-01-13 00:00"]),
        (["22:00 01.02.2030"], ["2030-02-01 22:00"]),
        (["13-Mar-99"], ["1999-03-13"]),
        (["3/13/98 00:00"], ["1998-03-13"]),
        (["20240313 05:00"], ["2024-03-13 05:00"]),
        (["2024-03-13 05:00 (UTC+01:00)"], ["2024-03-13 04:00"]),
        (["13.03.2024 05:00 Uhr"], ["2024-03-13 05:00"]),
        (["03/13/2024 1:00 p.m."], ["2024-03-13 13:00"]),
        (
            ["2024-03-13 00:00-06:00", "2024-03-13 06:00-08:00", "2024-03-13 08:00-12:00"],
            ["2024-03-13 00:00", "2024-03-13 06:00", "2024-03-13 08:00"],
        ),
    ],
)
def test_old_years_and_rarer_spellings_are_dates(labels, expected):
    assert interpret(np.array(labels)).readings[0].tolist() == pd.to_datetime(expected).tolist()


def test_first_days_of_months_may_be_days_of_january():
    assert len(interpret(np.array([f"01/{month:02}/2030" for month in range(1, 13)])).readings) == 2


@pytest.mark.parametrize("header", ["name,bus,remarks", "carrier,bus,name"])
def test_name_or_remark_does_not_decide_the_decimal_mark(folder, header):
    data = read(folder, generators=f'{header},p_nom,marginal_cost\n"1,2",A,"3,4",300,12.500\n')
    assert data.generator_marginal_cost.item() == 12.5


def test_column_headed_as_a_price_is_no_remark(folder):
    (folder.parent / "corridors.csv").write_text("bus0,bus1,x,s_nom,CAPEX\nA,C,10,100,about five million\n")
    with pytest.raises(gridopt.InputError, match=r'"capex".*call it "overnight_cost"'):
        gridopt.planning(folder, investments=[{"kind": "circuit", "corridors": folder.parent / "corridors.csv"}])


@pytest.mark.parametrize("price", ["€ 40", "40 EUR", "$40", "40"])
def test_column_of_prices_is_not_taken_for_remarks(folder, price):
    with pytest.raises(gridopt.InputError, match="fuel"):
        read(folder, cost_segments=f"generator,p_max,marginal_cost,fuel\ncheap,300,7,{price}\n")


@pytest.mark.parametrize("name", ["a\r=1+1", "\r=1+1", "a\n=1+1", "\t=1+1", " =1+1"])
def test_no_line_break_in_a_name_lets_a_cell_begin_with_a_formula(name, tmp_path):
    write_table(pd.DataFrame({name: [1]}, [name]), tmp_path / "table.csv")
    with (tmp_path / "table.csv").open(newline="") as file:
        rows = list(csv.reader(file))
    assert [len(row) for row in rows] == [2, 2]
    assert not any(cell.lstrip().startswith("=") for row in rows for cell in row)


def test_nul_character_is_named(folder):
    with pytest.raises(gridopt.InputError, match=r"loads\.csv is not text"):
        read(folder, loads="name,bus,p_set\nthe town and its\0 suburbs,C,150\n" + "\n" * 500)


def test_samples_may_have_their_labels_anywhere_and_remarks(tmp_path):
    samples = gridopt.merit_order("three-bus").iloc[[0, -1]]
    samples.assign(Sample=[1, 2], Remarks="checked").to_csv(tmp_path / "samples.csv", index=False)
    costs = [
        float(gridopt.robust_pst("three-bus", samples=source, max_devices=0).data.objective)
        for source in (samples, tmp_path / "samples.csv")
    ]
    assert costs[1] == pytest.approx(costs[0])


@pytest.mark.parametrize(("label", "is_said"), [("30-01-12 22:00", True), ("30-01-2012 22:00", False)])
def test_two_digit_year_between_dashes_is_said_to_come_last(label, is_said):
    assert any("read as the year" in note for note in interpret(np.array([label])).notes) == is_said
