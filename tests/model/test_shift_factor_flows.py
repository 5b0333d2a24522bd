import gridopt
from tests.grids import triangle


def model_of(**keys):
    models = []
    gridopt.dispatch(triangle([50, 150, 60]), extra_constraints=models.append, **keys)
    return models[0], {name: rows.ncons for name, rows in models[0].linopy.constraints.items()}


def test_only_the_binding_limit_becomes_a_flowgate_and_it_needs_no_row():
    model, rows = model_of()
    assert rows == {"balance": 3}
    assert model.data.line.values[model.wiring.flowgates.lines].tolist() == ["AC"]


def test_solver_that_gets_the_whole_model_has_a_row_for_the_congested_hour_alone():
    assert model_of(solver_options={"solver": "ipm"})[1] == {"balance": 3, "line_limit": 1}
