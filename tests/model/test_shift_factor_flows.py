import gridopt
from tests.grids import triangle


def test_only_the_binding_limit_of_the_congested_hour_gets_a_row():
    models = []
    gridopt.dispatch(triangle([50, 150, 60]), extra_constraints=models.append)
    rows = {name: rows.ncons for name, rows in models[0].linopy.constraints.items()}
    assert rows == {"balance": 3, "line_limit": 1}
