"""What a planning study reads, and what it refuses."""

import re

import pandas as pd
import psutil
import pytest

import gridopt
from gridopt.study import read_study
from tests.grids import triangle, triangle_tables, write_folder
from tests.problems.test_planning import BATTERY, UPRATING, built, offer, ratings

HOURS = pd.date_range("2030-03-01", periods=4, freq="12h")


def dated(load=(10, 20, 30, 40)):
    tables = triangle_tables() | {"series": {"loads-p_set": pd.DataFrame({"town": load}, HOURS)}}
    return gridopt.Network.from_frames(**tables)


@pytest.mark.parametrize(
    ("snapshots", "load"),
    [
        ({"start": 1, "stop": 3}, 50),
        ({"step": 2}, 40),
        ({"start": -1}, 40),
        ({"stop": "2030-03-01"}, 30),
        ({"start": "2030-03-01 12:00", "stop": "2030-03-02 00:00"}, 50),
    ],
)
def test_snapshots_are_a_slice_of_positions_or_inclusive_dates(snapshots, load):
    assert gridopt.dispatch(dated(), snapshots=snapshots).data.p.sum() == pytest.approx(load)


@pytest.mark.parametrize("snapshots", [{"start": 9}, {"start": "2031-01-01"}, {"step": 0}, {"begin": 1}, 3])
def test_snapshots_that_select_nothing_are_refused(snapshots):
    with pytest.raises(gridopt.InputError, match="snapshots"):
        gridopt.dispatch(dated(), snapshots=snapshots)


@pytest.mark.slow
@pytest.mark.guard
def test_study_file_finds_its_ratings_and_corridors_beside_it(tmp_path):
    write_folder(
        triangle_tables() | {"series": {"loads-p_set": pd.DataFrame({"town": 150.0}, HOURS)}}, tmp_path / "grid"
    )
    rows = ["01.03.2030 00:00;", "01.03.2030 12:00;87,5", "02.03.2030 00:00;100", "02.03.2030 12:00;80"]
    (tmp_path / "weather.csv").write_text("\n".join(["Time;AC", *rows]))
    (tmp_path / "new.csv").write_text("bus0,bus1,x,s_nom,overnight_cost\nA,C,10,80,1e9\n")
    (tmp_path / "study.toml").write_text(
        'problem = "planning"\nnetwork = "grid"\nsnapshots = {start = 1}\n'
        '[[investments]]\nkind = "dynamic_rating"\nratings = "weather.csv"\n'
        '[[investments]]\nkind = "circuit"\ncorridors = "new.csv"\n'
    )
    result = read_study(tmp_path / "study.toml").run()
    assert (built(result), result.data.total_saving) == ({"dynamic_rating AC": 1}, pytest.approx(60 * (7.5 + 20)))


def corridor(**keys):
    return offer("circuit", 1, corridors=[{"bus0": "A", "bus1": "C", "x": 10, "s_nom": 50} | keys])


@pytest.mark.parametrize(
    ("investment", "words"),
    [
        ({"kind": "upratings"}, 'Did you mean "uprating"'),
        (UPRATING | {"lines": ["CA"]}, '"CA"'),
        (UPRATING | {"factor": 0.5}, "factor"),
        (BATTERY | {"buses": ["D"]}, 'no bus "D"'),
        (BATTERY | {"cost_per_km": 5}, "no length"),
        (corridor(bus1="D"), 'Corridor 1: bus1 is "D"'),
        (corridor(bus1="A"), "both ends"),
        (corridor(x=0), "x is 0"),
        (offer("circuit", 1, corridors="nowhere.csv"), "nowhere.csv"),
        (offer("circuit", 1, corridors=pd.DataFrame(columns=["bus0", "bus1", "x", "s_nom"])), "lists no corridor"),
        (offer("dynamic_rating", 1, ratings=ratings(90)), "lacks 1 of the studied snapshots"),
        (offer("dynamic_rating", 1, ratings=ratings(90, -5)), 'line "AC" at 1 is -5'),
        (offer("dynamic_rating", 1, ratings=ratings(90, 90).assign_coords(line=["AD"])), 'no line "AD"'),
    ],
)
def test_bad_investment_is_named(investment, words):
    with pytest.raises(gridopt.InputError, match=f"(?s)Investment 2: .*{re.escape(words)}"):
        gridopt.planning(triangle([150, 150]), investments=[UPRATING, investment])


def test_study_too_large_for_the_machine_is_refused_before_any_solve(monkeypatch):
    memory = psutil.virtual_memory()._replace(total=1e6)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)
    monkeypatch.setattr("gridopt.solver.live.LiveModel.solve", None)
    with pytest.raises(gridopt.InputError, match="Study fewer with the key snapshots"):
        gridopt.planning("ieee39", investments=[UPRATING])
