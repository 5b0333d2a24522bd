"""What the network itself can steer: links, and transformers whose phase shift is optimised."""

import numpy as np

from gridopt.model.grid_model import GridModel
from gridopt.network import quantities


def add_links(model: GridModel) -> None:
    """`link_p` is drawn at bus0, and times the efficiency it arrives at bus1."""
    data = model.data
    if not data.sizes["link"]:
        return
    (least, most), held = quantities.link_limits(data), data.link_p_set
    flow = model.linopy.add_variables(np.fmax(least, held), np.fmin(most, held), name="link_p")
    model.inject(-flow, data.link_bus0)
    model.inject(flow * model.series(data.link_efficiency, "link"), data.link_bus1)
    if data.link_marginal_cost.any():
        model.add_hourly_cost(flow * model.series(data.link_marginal_cost, "link"))


def add_optimised_shifts(model: GridModel) -> None:
    """`own_phase_shift`, in degrees on top of `phase_shift`. It is part of the grid, so it acts without devices too."""
    optimised = {"line": model.data.line_phase_shift_min.values < model.data.line_phase_shift_max.values}
    if optimised["line"].any():
        least, most = quantities.shift_window(model.data)
        shift = model.linopy.add_variables(least[optimised], most[optimised], name="own_phase_shift")
        model.insert(shift * (quantities.susceptance(model.data)[optimised] * (-np.pi / 180)))
