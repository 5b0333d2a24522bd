import pandas as pd
import pytest

import gridopt
from tests.grids import triangle


def test_every_variable_is_a_column_of_one_tidy_table(odd):
    frames = odd.to_frames()
    assert sorted(frames["variables"].variable) == sorted(odd.data)
    assert all(row.variable in frames[row.table] for row in frames["variables"].itertuples())
    lines = frames["time-line"]
    assert list(lines.columns[:3]) == ["scenario", "time", "line"]
    assert lines.flow.tolist() == pytest.approx([60, 60, 80] * 2)
    assert frames["totals"][["saving", "status"]].values.tolist() == [[pytest.approx(1600), "optimal"]]


def test_csv_holds_the_same_and_no_formula(odd, tmp_path):
    odd.to_csv(tmp_path / "tables")
    assert {path.stem for path in (tmp_path / "tables").iterdir()} == set(odd.to_frames())
    lines = pd.read_csv(tmp_path / "tables" / "time-line.csv")
    assert (lines.line[0], lines.flow.tolist()) == ("'=1+1", pytest.approx([60, 60, 80] * 2))
    with pytest.raises(gridopt.InputError, match="it exists"):
        odd.to_csv(tmp_path / "tables")


@pytest.mark.slow
@pytest.mark.guard
def test_swept_keys_lead_each_table():
    frames = gridopt.sweep("dispatch", triangle(), {"load_scale": [1, 9]}, workers=1).to_frames()
    assert frames["totals"][["load_scale", "status"]].values.tolist() == [[1, "optimal"], [9, "no solution"]]
    assert list(frames["time-bus"]) == ["load_scale", "scenario", "time", "bus", "price"]
