"""What the network itself can steer: links, and transformers whose phase shift is optimised."""

import linopy
import numpy as np

from gridopt.model.algebra import Expression, taken_from
from gridopt.model.curves import add_curves
from gridopt.model.grid_model import GridModel
from gridopt.network import quantities
from gridopt.network.links import ports


def add_link_ports(model: GridModel, link_p: linopy.Variable) -> None:
    """The bus at each port gets the flow times that port's efficiency, after its delay."""
    for port in ports(model.data):
        sent = link_p if port.links.size == link_p.shape[-1] else link_p.isel(link=port.links)
        model.inject(port.efficiency * _delayed(sent, port.departure), port.bus)
        if curves := port.curves:
            given = add_curves(model, f"link_{port.attribute}_curve", curves, sent.isel(link=curves.members))
            departure = None if port.departure is None else port.departure[:, curves.members]
            model.inject(_delayed(given, departure), port.bus[curves.members])


def _delayed(power: Expression, departure: np.ndarray | None) -> Expression:
    return power if departure is None else taken_from(power, departure)


def add_optimised_shifts(model: GridModel) -> None:
    """`own_phase_shift`, in degrees on top of `phase_shift`. It is part of the grid, so it acts without devices too."""
    optimised = {"line": model.data.line_phase_shift_min.values < model.data.line_phase_shift_max.values}
    if optimised["line"].any():
        lower, upper = quantities.shift_window(model.data)
        shift = model.linopy.add_variables(lower[optimised], upper[optimised], name="own_phase_shift")
        model.insert(quantities.insertion_per_unit(model.data, "phase_shift")[optimised] * shift)
