"""A summary claims no more than its study has shown. On the triangle, an uprating of AC saves 1,200 at 150 MW."""

import numpy as np
import pandas as pd
import pytest

import gridopt
from tests.grids import triangle
from tests.report.test_decision import SHIFTER, UPRATING, words

FREE_OF_INTEREST = UPRATING | {"interest": 0}


def year(load):
    hours = pd.date_range("2031-01-01", periods=8760, freq="h")
    return triangle(150.0, series={"loads-p_set": pd.DataFrame({"town": load}, hours)})


def test_a_few_hours_are_not_scaled_to_a_year():
    for result in (
        gridopt.planning(triangle(), investments=[UPRATING]),
        gridopt.dispatch(triangle(), devices=[SHIFTER]),
        gridopt.device_siting(triangle(), devices=[SHIFTER | {"overnight_cost": 1e6, "interest": 0.05}]),
    ):
        assert not any(claim in words(result) for claim in ("saving per year", "present value", "payback"))


def test_weights_that_add_up_to_a_year_give_yearly_sums():
    network = triangle(snapshots=pd.DataFrame({"objective": [8760.0]}))
    assert "saving per year 10,512,000" in words(gridopt.dispatch(network, devices=[SHIFTER]))


def test_hours_per_year_scales_the_saving_and_decides_what_pays():
    """The annuity of 3.25 million is earned in 2,713 such hours."""
    assert "saving per year 3,600,000" in words(
        gridopt.planning(triangle(), investments=[UPRATING], hours_per_year=3000)
    )
    assert "Build nothing" in words(gridopt.planning(triangle(), investments=[UPRATING], hours_per_year=2500))


def test_even_sample_of_a_year_gives_yearly_sums_with_their_error():
    """Every 365th hour is studied. The load is 150 MW in the first half of the year, and 100 MW after that."""
    result = gridopt.dispatch(year(np.repeat([150.0, 100], 4380)), devices=[SHIFTER], snapshots={"step": 365})
    error = 8760 * np.std([1200] * 12 + [0] * 12, ddof=1) * np.sqrt((1 - 24 / 8760) / 24)
    assert f"saving per year 5,256,000 sampling error ± {error:,.0f} per year" in words(result)


@pytest.mark.parametrize(
    "snapshots",
    [{"step": 240}, {"step": 25, "stop": 2000}, {"step": 672, "run": 24}],
    ids=["midnights", "one season", "one weekday"],
)
def test_uneven_sample_gives_no_yearly_sums(snapshots):
    assert "per year" not in words(gridopt.dispatch(year(150.0), devices=[SHIFTER], snapshots=snapshots))


def test_present_value_needs_an_interest():
    plain = words(gridopt.planning(triangle(), investments=[FREE_OF_INTEREST], hours_per_year=8760))
    assert "saving per year 10,512,000" in plain
    assert "present value" not in plain


@pytest.mark.slow
@pytest.mark.guard
def test_periods_are_discounted_at_the_interest_of_the_investments():
    keys = {"periods": [2030, 2032], "hours_per_year": 8760}
    result = gridopt.planning(triangle(), investments=[UPRATING], **keys)
    assert result.data.period_weight.values == pytest.approx([1 + 1 / 1.1, 1.1**-2 + 1.1**-3])
    assert "net present value" in words(result)
    assert "present value" not in words(gridopt.planning(triangle(), investments=[FREE_OF_INTEREST], **keys))


def test_investments_at_different_interest_need_a_discount_rate():
    investments = [UPRATING, SHIFTER | {"overnight_cost": 1e6, "interest": 0.04}]
    with pytest.raises(gridopt.InputError, match=r"rates of interest, 0\.04 and 0\.1\..*discount_rate"):
        gridopt.planning(triangle(), investments=investments, periods=[2030, 2040])


def test_saving_that_is_mostly_avoided_shedding_says_so_in_the_headline():
    """20 of the 30 MW behind the bottleneck are shed at 1,000, and `dear` gives the others."""
    network, sentence = (
        triangle(generators={"p_nom": [300, 10.0]}),
        "99% of the saving is avoided load shedding: 20.0 MWh",
    )
    for result in (
        gridopt.planning(network, investments=[UPRATING], shedding_price=1000),
        gridopt.dispatch(network, devices=[SHIFTER], shedding_price=1000),
        gridopt.device_siting(network, devices=[SHIFTER], shedding_price=1000),
    ):
        assert sentence in result._summary().answer
    assert "shedding" not in gridopt.planning(triangle(), investments=[UPRATING], shedding_price=1000)._summary().answer


@pytest.mark.parametrize(
    ("solve", "without"),
    [
        (lambda: gridopt.planning(triangle(), investments=[UPRATING | {"overnight_cost": 0}]), "investments"),
        (lambda: gridopt.device_siting(triangle(), devices=[SHIFTER]), "devices"),
    ],
)
def test_loosely_solved_base_case_puts_the_range_into_the_headline(solve, without):
    result = solve()
    assert "lies between" not in result._summary().answer
    result.data[f"bound_without_{without}"] -= 100
    assert "the true saving lies between 1,100.00 and 1,200.00" in result._summary().answer


@pytest.mark.parametrize("method", ["benders", "milp"])
def test_search_that_ran_out_of_time_advises_nothing_and_keeps_the_copper_plates_bound(method):
    """The battery could earn 50 on the copper plate, which does not pay for it."""
    battery = {"kind": "battery", "buses": ["C"], "p_nom": 10, "max_hours": 1, "overnight_cost": 1e8}
    network = triangle([150, 150.0], series={"generators-marginal_cost": pd.DataFrame({"cheap": [10.0, 15]})})
    result = gridopt.planning(network, investments=[UPRATING, battery], time_limit=1e-6, method=method)
    assert result.data.bound >= 150 * 25 - 1e-6
    assert words(result).count("Undecided: the search was stopped") == 1
    assert not any(claim in words(result) for claim in ("Build nothing", "could gain only the gap"))
