import pytest

import gridopt
from tests.grids import table

NAMES = ["<script>alert(1)</script>", r"$\a$", '_"x" & <b>風', "=1+1"]


@pytest.fixture(scope="session")
def odd():
    """The triangle over two hours, in which every kind of member bears a name that is code somewhere."""
    script, maths, markup, formula = NAMES
    network = gridopt.Network.from_frames(
        name=script,
        buses=table(name=NAMES[:3], v_nom=100.0),
        lines=table(
            name=[formula, script, maths],
            bus0=[script, maths, script],
            bus1=[maths, markup, markup],
            x=10.0,
            s_nom=[200, 200, 80.0],
        ),
        generators=table(
            name=[maths, markup], bus=[script, markup], p_nom=300.0, marginal_cost=[10.0, 50], committable=True
        ),
        loads=table(name=[script], bus=markup, p_set=150.0),
        snapshots=[maths, script],
    )
    return gridopt.unit_commitment(
        network, devices=[gridopt.VariableReactance(lines=[maths], capacitive=0.5, inductive=0.5)]
    )
