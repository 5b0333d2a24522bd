"""The user's own rows and costs, and models composed from the blocks."""

import linopy
import numpy as np
import pytest

import gridopt
from gridopt.model import GridModel, add_devices, add_flows, add_generation, add_reserves
from tests.grids import random_commitment, tcsc, triangle


@pytest.mark.parametrize("method", ["sfde", "big_m"])
def test_limit_on_a_flow_shows_in_cost_and_prices(method):
    def interface(model):
        model.linopy.add_constraints(model.flow(["AB"]) <= 20, name="interface")

    result = gridopt.dispatch(triangle(), extra_constraints=interface, method=method)
    assert result.data.objective == pytest.approx(60 * 10 + 90 * 50)
    np.testing.assert_allclose(result.data.price.squeeze(), [10, 90, 50])


def test_extra_cost_steers_the_dispatch_and_passes_the_check():
    def carbon_price(model):
        model.add_cost(45 * model["p"].sel(generator=["cheap"]) * model.weight + 7)

    result = gridopt.dispatch(triangle(320), extra_constraints=carbon_price)
    assert result.data.objective == pytest.approx(300 * 50 + 20 * 55 + 7)
    assert result.data.extra_cost == pytest.approx(20 * 45 + 7)


def test_users_own_integers_are_decided_and_prices_still_come():
    def whole_blocks(model):
        blocks = model.linopy.add_variables(0, 10, name="blocks", integer=True)
        model.linopy.add_constraints(model["p"].sel(generator="cheap", drop=True) - 50 * blocks == 0)

    data = gridopt.dispatch(triangle(), devices=[tcsc(["AC"])], extra_constraints=whole_blocks).data
    assert data.objective == pytest.approx(100 * 10 + 50 * 50)
    np.testing.assert_allclose(data.price, 50)


def test_row_without_variables_is_not_dropped():
    def impossible(model):
        model.linopy.add_constraints(0 * model["p"].sum() == 1)

    with pytest.raises(gridopt.NoSolutionError, match="extra_constraints"):
        gridopt.dispatch(triangle(), extra_constraints=impossible)


@pytest.mark.parametrize(
    ("extra", "said"),
    [
        (lambda model: model["P"], 'Did you mean "p"'),
        (lambda model: model.flow(["XY"]), 'no line "XY"'),
        (lambda model: model.add_cost(model["p"] * model["p"]), "linear terms only"),
        (lambda model: model.add_cost(model.linopy.add_variables(name="free")), "no lower limit"),
        (lambda model: setattr(model.linopy.objective, "sense", "max"), "an objective to maximise"),
    ],
)
def test_what_cannot_be_solved_is_refused(extra, said):
    with pytest.raises(gridopt.InputError, match=said):
        gridopt.dispatch(triangle(), extra_constraints=extra)


def test_composed_model_gives_a_result_that_can_be_checked():
    model = GridModel(triangle(generators={"committable": True}))
    add_generation(model, commitment=True)
    add_reserves(model, up=10)
    add_devices(model, [tcsc(["AC"])])
    with pytest.raises(gridopt.InputError, match="not complete"):
        gridopt.solve(model)
    add_flows(model)
    with pytest.raises(gridopt.InputError, match="Call add_flows last"):
        model.flow(["AB"])
    result = gridopt.solve(model, method="exact")
    assert result.data.objective == pytest.approx(1900)
    assert "reserve_up requirement" in result.check().rules


@pytest.mark.slow
@pytest.mark.parametrize("method", ["exact", "big_m"])
def test_blocks_mean_the_same_under_both_of_linopys_semantics(method):
    tables = random_commitment(3, hours=3)
    tables["generators"]["marginal_cost_quadratic"] = 0.01
    network, devices = (
        gridopt.Network.from_frames(**tables),
        [tcsc(["L0"]), gridopt.PhaseShifter(lines=["L1"], max_angle=1)],
    )
    costs = []
    for semantics in ("legacy", "v1"):
        with linopy.options as options:
            options(semantics=semantics)
            result = gridopt.unit_commitment(network, devices=devices, method=method, gap=0, reserve_down=5)
            assert options["semantics"] == semantics
        costs.append(float(result.data.objective))
    assert costs[0] == pytest.approx(costs[1])


def test_own_names_do_not_clash_with_those_of_the_blocks():
    def extra(model):
        model.linopy.add_variables(0, 1, name="forward")
        model.linopy.add_constraints(model["p"].sel(generator="cheap") <= 100, name="balance")

    result = gridopt.dispatch(triangle(), devices=[tcsc(["AC"])], method="exact", extra_constraints=extra)
    assert result.data.objective == pytest.approx(100 * 10 + 50 * 50)
