"""Load that may go unserved, at a price."""

from gridopt.model.grid_model import GridModel


def add_shedding(model: GridModel, price: float) -> None:
    """0 ≤ `load_shed` ≤ demand, for each load."""
    if model.data.sizes["load"]:
        shed = model.linopy.add_variables(0, model.series(model.data.load_p_set.clip(min=0), "load"), name="load_shed")
        model.inject(shed, model.data.load_bus)
        model.add_hourly_cost(price * shed)
