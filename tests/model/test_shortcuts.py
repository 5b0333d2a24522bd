"""The shortcuts behind linopy's operators give what linopy alone gives."""

import pickle

import linopy
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings

import gridopt
from gridopt.model.raw import shortcuts
from gridopt.model.raw.shortcuts import FastModel
from tests.grids import random_commitment, random_system, seeds, tcsc, triangle

COORDS = {"a": pd.Index(["x", "y"], name="a"), "b": pd.RangeIndex(3, name="b"), "c": pd.Index([7, 5], name="c")}
SHAPES = [(), ("a",), ("a", "b"), ("b", "a"), ("c", "b")]


def model_with_variables(kind):
    model = kind()
    return model, [model.add_variables(coords=[COORDS[dim] for dim in dims]) for dims in SHAPES]


def random_constraint(model, variables, seed):
    """A comparison of two random expressions, with a random mask."""
    rng = np.random.default_rng(seed)

    def constant():
        dims = SHAPES[rng.integers(len(SHAPES))]
        values = rng.uniform(0.5, 2, [COORDS[dim].size for dim in dims]) * rng.choice([-1, 1])
        return xr.DataArray(values, [COORDS[dim] for dim in dims]) if dims else float(values)

    def expression(depth):
        if not depth:
            return variables[rng.integers(len(variables))]
        inner = expression(depth - 1)
        steps = [
            lambda: inner + expression(depth - 1),
            lambda: inner - expression(0),
            lambda: constant() * inner,
            lambda: inner / constant(),
            lambda: constant() - inner,
            lambda: constant() + inner,
            lambda: -inner,
            lambda: (inner * xr.ones_like(variables[2].lower)).sum("b"),
            lambda: (inner + variables[1]) @ xr.DataArray(rng.random((2, 2)), [COORDS["a"], COORDS["c"]]),
        ]
        return steps[rng.integers(len(steps))]()

    left, right = expression(3) + variables[1], expression(1) if rng.random() < 0.5 else constant()
    comparison = [lambda: left <= right, lambda: left >= right, lambda: left == right][rng.integers(3)]()
    mask = xr.DataArray(rng.random(2) < 0.8, [COORDS["a"]])
    return model.add_constraints(comparison, name="row", mask=mask, freeze=True)


def residuals(constraint, values):
    """Left less right side at `values`, by label; NaN where there is no row."""
    terms = constraint.coeffs.fillna(0) * constraint.vars.copy(data=np.append(values, 0)[constraint.vars.values])
    return (terms.sum("_term") - constraint.rhs).where(constraint.labels >= 0)


def assert_same_rows(one, other, values):
    one, other = one.mutable(), other.mutable()
    ours, theirs = residuals(one, values), residuals(other, values)
    # linopy keeps a row whose terms cancel, and we drop it if it holds.
    ours = ours.fillna(theirs.where(abs(other.coeffs).fillna(0).sum("_term") < 1e-12))
    xr.testing.assert_allclose(ours.transpose(*theirs.dims), theirs, atol=1e-6)
    assert set(one.sign.values[one.labels.values >= 0]) <= set(other.sign.values.ravel())


@settings(max_examples=max(10, 3 * settings().max_examples))
@given(seeds)
def test_random_constraint_has_the_rows_that_linopy_gives_it(seed):
    ours, theirs = (random_constraint(*model_with_variables(kind), seed) for kind in (FastModel, linopy.Model))
    assert_same_rows(ours, theirs, np.random.default_rng(seed).normal(size=21))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tables", "keys"),
    [
        (random_system, {"devices": [tcsc(["L0"]), {"kind": "line_switch", "lines": ["L1"]}], "reserve_up": 5}),
        (random_commitment, {"problem": "unit_commitment", "reserve_down": 5, "shedding_price": 900}),
    ],
    ids=["equipment", "commitment"],
)
@settings(max_examples=max(1, settings().max_examples // 5))
@given(seeds)
def test_blocks_give_the_same_model_on_linopy_alone(tables, keys, seed):
    network = gridopt.Network.from_frames(**tables(seed, hours=3))
    ours = gridopt.to_linopy(network, **keys)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(shortcuts, "_plain_terms", lambda *_, **__: None)
        theirs = gridopt.to_linopy(network, **keys)
    values = np.random.default_rng(seed).normal(size=ours.nvars)
    assert list(ours.constraints) == list(theirs.constraints)
    for name in ours.constraints:
        assert_same_rows(ours.constraints[name], theirs.constraints[name], values)
    np.testing.assert_allclose(ours.matrices.c, theirs.matrices.c)


@pytest.mark.parametrize(
    "build",
    [
        lambda x: x * xr.DataArray([1.0, 2.0], {"a": ["y", "x"]}),
        lambda x: 2 * x + xr.DataArray([1.0, 2.0], {"a": ["y", "x"]}),
        lambda x: 2 * x + x.sel(a=["y", "x"]),
        lambda x: 2 * x * xr.DataArray([1.0, np.nan], {"a": ["x", "y"]}),
    ],
    ids=["reordered factor", "reordered constant", "reordered variable", "NaN"],
)
def test_labels_that_differ_are_left_to_linopy_and_never_matched_by_position(build):
    def outcome(kind):
        with linopy.options as options:
            options(semantics="v1")
            try:
                return repr(build(model_with_variables(kind)[1][1]))
            except ValueError as error:
                return str(error)

    assert outcome(FastModel) == outcome(linopy.Model)


def test_expression_becomes_linopys_own_for_whatever_else_a_user_does():
    model, (_, x, *_) = model_with_variables(FastModel)
    assert type((2 * x + 1).sel(a="y")) is linopy.LinearExpression
    assert pickle.loads(pickle.dumps(2 * x + 1)).const.values.tolist() == [1, 1]
    assert isinstance((2 * x) * x, linopy.QuadraticExpression)
    model.objective = (3 * x).sum()
    assert model.is_linear


def test_users_own_constraint_can_still_be_changed():
    def cap(model):
        row = model.linopy.add_constraints(model["p"].sel(generator=["cheap"]) <= 10, name="cap")
        row.update(rhs=100)

    assert gridopt.dispatch(triangle(), extra_constraints=cap).data.objective == pytest.approx(100 * 10 + 50 * 50)


def test_constraint_keeps_the_right_side_that_it_was_given():
    _, variables = model_with_variables(FastModel)
    limit = xr.DataArray([1.0, 2.0], [COORDS["a"]])
    constraint = 2 * variables[1] <= limit
    limit.values[:] = 9
    assert constraint.rhs.values.tolist() == [1, 2]
