import pandas as pd
import pytest
from typer.testing import CliRunner

import gridopt
from gridopt.cli import app
from gridopt.io.contingencies import read_contingencies
from tests.grids import triangle, triangle_tables, write_folder
from tests.problems.test_outages import double_circuit

BOTH = {"name": "both", "lines": ["AC", "AC2"]}
UNIT = {"name": "unit", "generators": ["cheap"]}


@pytest.mark.parametrize(
    "text",
    [
        "name,lines,generators\nboth,AC,\nunit,,cheap\nboth,AC2,\n",
        "Contingency;Type;Element;Remarks\r\nboth;Line;AC;one tower\r\nboth;;AC2;\r\nunit;generator;cheap;\r\n",
        "name,kind,element\nboth,line,AC\n,,AC2\nunit,generator,cheap\n",  # merged cells
    ],
)
def test_rows_with_one_name_are_one_contingency(text, tmp_path):
    (tmp_path / "list.csv").write_text(text, newline="")
    assert read_contingencies(tmp_path / "list.csv") == [BOTH, UNIT]


def test_cell_of_a_frame_may_list_several_elements():
    frame = pd.DataFrame({"lines": ["AC; AC2", "AB"]})
    data = gridopt.dispatch(double_circuit(), contingencies=frame).data
    assert data.outage.values.tolist() == ["AC + AC2", "AB"]
    assert data.p[0, 0, 0] == pytest.approx(160)


def test_file_beside_a_study_is_read_and_kept_in_the_result(tmp_path):
    (tmp_path / "list.csv").write_text("name,generators\nunit,cheap\n")
    write_folder(triangle_tables(), tmp_path / "grid")
    keys = 'problem = "dispatch"\nnetwork = "grid"\ncontingencies = "list.csv"\nredispatch = 0.1\n'
    (tmp_path / "study.toml").write_text(keys)
    done = CliRunner().invoke(app, ["run", str(tmp_path / "study.toml"), "-o", str(tmp_path / "result.nc")])
    assert done.exit_code == 0, done.output
    (tmp_path / "list.csv").unlink()
    result = gridopt.read_result(tmp_path / "result.nc")
    assert (result.study["contingencies"], result.check().ok) == ([UNIT], True)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name,lines,and also\nboth,AC,BC\n", 'unknown column "and also". If it lists elements that are lost'),
        ("name,lines,and also\nboth,AC,line BC & AB\n", 'unknown column "and also"'),
        ("name,lines\nboth,\n", 'row 2.*"both" names no element'),
        ("name,linnes\nboth,AC\n", 'unknown column "linnes". Did you mean "lines"'),
        ("name,kind,element\nboth,bus,A\n", "row 2.*generator"),
        ("name,lines\nboth,AC\nBoth,AB\n", 'row 3.*"Both" is nearly the same as "both"'),
        ("name,lines\n", "lists no contingency"),
        ("name,lines\nboth,CA\n", '"both".*"CA"'),
        ("generators\nchaep\n", 'no generator "chaep" in service. Did you mean "cheap"'),
    ],
)
def test_bad_list_names_the_place(text, words, tmp_path):
    (tmp_path / "list.csv").write_text(text)
    with pytest.raises(gridopt.InputError, match=words):
        gridopt.dispatch(triangle(), contingencies=tmp_path / "list.csv", redispatch=0.1)


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        ([{"name": "empty"}], "Contingency 1: .*Nothing is lost"),
        (["AB", {"line": ["AC"]}], 'Contingency 2: .*"lines"'),
        (["AB", {"name": "AB", "lines": ["AC"]}], '2 different ones are named "AB"'),
    ],
)
def test_bad_table_names_the_place(entries, words):
    with pytest.raises(gridopt.InputError, match=words):
        gridopt.dispatch(triangle(), contingencies=entries)
