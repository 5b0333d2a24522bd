"""Hand calculations on the triangle: A sends 120 MW at most, at 10 against 50 per MWh."""

import numpy as np
import pandas as pd
import pytest

import gridopt
from gridopt.errors import InfeasibleError, InputError
from gridopt.investment import direct
from tests.grids import table, triangle, triangle_tables, write_folder

YEAR = pd.DataFrame({"objective": [8760.0]}, index=["now"])
# The shifter lifts the transfer to 146 MW, and the uprating to 240 MW. Their annuities are 1e5 and 2e6.
OFFERS = [
    {"kind": "phase_shifter", "lines": ["AC"], "max_angle": 3, "overnight_cost": 4e6, "lifetime": 40},
    {"kind": "uprating", "lines": ["AC"], "factor": 2, "overnight_cost": 8e7, "lifetime": 40},
]
# The load is 140 MW in 2030, and 140·1.04^10 = 207 MW in 2040.
DECADES = {"years": [2030, 2040], "load_growth": 0.04}
LATER = 140 * 1.04**10


def growing(**keys):
    return gridopt.planning(triangle(140.0, snapshots=YEAR), periods=DECADES, **keys)


@pytest.fixture(scope="module")
def deferred():
    return growing(investments=OFFERS)


@pytest.fixture(scope="module")
def sized():
    """One more MW on AC lets A send 1.5 MW, and so saves 60 for 30."""
    lines = {"s_nom_extendable": [False, False, True], "capital_cost": 30.0}
    return gridopt.planning(triangle(lines=lines))


def test_controller_defers_an_uprating_by_ten_years(deferred):
    data = deferred.data
    assert data.build_period.to_series().to_dict() == {"phase_shifter AC": 2030, "uprating AC": 2040}
    assert data.objective == pytest.approx(10 * (8760 * 10 * (140 + LATER) + 2 * 1e5 + 2e6))
    assert data.deferral.sel(candidate="uprating AC") == 10
    assert data.controller_saving == pytest.approx(10 * 2e6 - 20 * 1e5)
    assert "defer uprating AC by 10 years" in " ".join(str(deferred).split())


@pytest.mark.slow
@pytest.mark.guard
def test_search_by_period_finds_the_same_deferral(deferred, monkeypatch):
    monkeypatch.setattr(direct, "SMALL_SIZE", 0)
    data = growing(investments=OFFERS, ranked_candidates=2).data
    for name in ("objective", "deferral", "controller_saving", "total_saving", "candidate_saving"):
        assert data[name].values == pytest.approx(deferred.data[name].values, nan_ok=True)


@pytest.mark.slow
@pytest.mark.guard
def test_result_with_periods_is_saved_checked_and_exported(deferred, tmp_path):
    deferred.to_netcdf(tmp_path / "plan.nc")
    result = gridopt.read_result(tmp_path / "plan.nc")
    assert result.check()
    ratings = [result.solved_network(time).data for time in result.data.time.values]
    assert [float((each.line_s_nom * each.line_s_max_pu).sel(line="AC").item()) for each in ratings] == [80, 160]


@pytest.mark.slow
@pytest.mark.guard
def test_unit_whose_life_is_over_is_bought_again():
    data = growing(investments=[OFFERS[1] | {"lifetime": 10, "overnight_cost": 2e7}]).data
    assert data.built_by_period.values.ravel().tolist() == [1, 1]
    assert data.investment == 4e7


@pytest.mark.slow
@pytest.mark.guard
def test_periods_are_weighted_by_their_discounted_years():
    data = gridopt.planning(triangle(100.0), periods={"years": [2030, 2032], "end": 2033, "discount_rate": 0.25}).data
    assert data.period_weight.values == pytest.approx([1 + 0.8, 0.64])
    assert data.objective == pytest.approx(1000 * 2.44)


@pytest.mark.slow
@pytest.mark.guard
def test_capacity_grows_with_the_load_of_the_studys_periods():
    generators = {"p_nom_extendable": [False, True], "capital_cost": 7.0, "lifetime": 25.0}
    data = gridopt.planning(triangle(140.0, generators=generators), periods=DECADES).data
    assert data.p_nom_opt.sel(generator="dear").values == pytest.approx([20, LATER - 120])


def test_line_is_extended_while_that_pays(sized):
    assert sized.data.s_nom_opt.values == pytest.approx([200, 200, 100])
    assert sized.data.objective == pytest.approx(150 * 10 + 100 * 30)
    assert sized.data.price.sel(bus="C").item() == pytest.approx(10 + 30 / 1.5)


@pytest.mark.parametrize(
    ("change", "rule"),
    [
        (lambda data: {"s_nom_opt": data.s_nom_opt - [0, 0, 9], "capacity": data.capacity - 9}, "line rating"),
        (lambda data: {"s_nom_opt": data.s_nom_opt + np.array([0, 0, 9]), "capacity": data.capacity + 9}, "cost"),
        (lambda data: {"s_nom_opt": data.s_nom_opt + np.array([9, 0, 0])}, "fixed capacity"),
    ],
)
def test_check_sees_a_wrong_capacity(sized, change, rule):
    report = gridopt.Result(sized.data.assign(change(sized.data)), sized.network).check()
    assert rule in {violation.rule for violation in report.violations}


def test_check_sees_a_unit_that_serves_before_it_is_built(deferred):
    early = deferred.data.assign(in_service=deferred.data.in_service * 0 + 1)
    assert "plan" in {violation.rule for violation in gridopt.Result(early, deferred.network).check().violations}


@pytest.mark.slow
@pytest.mark.guard
def test_reserve_and_redispatch_need_capacity_too():
    """The reserve is all that `dear` is built for. To replace `cheap` it needs 100 MW within half its capacity."""
    network = triangle(100.0, generators={"p_nom": 100.0, "p_nom_extendable": [False, True], "capital_cost": 1.0})
    for keys, capacity in (
        ({"reserve_up": 30}, 30),
        ({"contingencies": [{"generators": ["cheap"]}], "redispatch": 0.5}, 200),
    ):
        assert gridopt.planning(network, **keys).data.p_nom_opt.sel(generator="dear") == pytest.approx(capacity)


def test_infeasible_expansion_says_where_load_is_missing():
    network = triangle(generators={"p_nom_extendable": [False, True], "p_nom_max": 10.0})
    with pytest.raises(InfeasibleError, match=r"at its greatest(?s:.*)20\b"):
        gridopt.planning(network)


def test_other_problems_point_to_planning(sized, tmp_path):
    with pytest.raises(InputError, match=r'extendable for "AC".*"planning"'):
        gridopt.dispatch(sized.network)
    assert gridopt.dispatch(sized.network, extendable="given").data.objective == pytest.approx(2700)
    sized.to_netcdf(tmp_path / "plan.nc")
    assert gridopt.dispatch(tmp_path / "plan.nc", extendable="optimised").data.objective == pytest.approx(1500)


@pytest.mark.slow
@pytest.mark.guard
def test_folder_with_periods_retires_a_generator(tmp_path):
    tables = triangle_tables(100.0)
    tables["generators"] = tables["generators"].assign(build_year=[2000, 0], lifetime=[35, np.inf])
    folder = write_folder(tables, tmp_path)
    (folder / "snapshots.csv").write_text("period,timestep\n2030,0\n2040,0\n")
    (folder / "investment_periods.csv").write_text("period,objective\n2030,10\n2040,5\n")
    (folder / "loads-p_set.csv").write_text("period,timestep,town\n2030,0,100\n2040,0,110\n")
    assert gridopt.planning(folder).data.objective == pytest.approx(10 * 100 * 10 + 5 * 110 * 50)
    with pytest.raises(InputError, match=r'investment periods.*"planning"'):
        gridopt.dispatch(folder)


@pytest.mark.parametrize(
    ("changes", "keys", "message"),
    [
        ({}, {"periods": [2040, 2030]}, "years must rise"),
        ({}, {"periods": {"years": [2030], "growth": 0.1}}, "load_growth"),
        ({"lines": {"s_nom_extendable": True}}, {"investments": [OFFERS[1]]}, '"AC" is extendable'),
        ({"lines": {"s_nom_extendable": True, "s_nom_min": 9.0, "s_nom_max": 5.0}}, {}, "no s_nom within"),
        ({"generators": {"p_nom_extendable": True, "overnight_cost": 9.0}}, {}, "discount_rate"),
        ({"global_constraints": table(name=["cap"], constant=5.0, investment_period=2030)}, {}, "has no periods"),
    ],
)
def test_bad_input_is_named(changes, keys, message):
    with pytest.raises(InputError, match=message):
        gridopt.planning(triangle(**changes), **keys)
