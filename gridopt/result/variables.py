"""The one table of result variables, with their units and meanings."""

# What a device can set. The branch equation, and so the check, knows these three.
DEVICE_SETTINGS = {
    "reactance_change": ("1", "change of the reactance, as a share of it"),
    "phase_shift": ("degree", "shift added by a device; a positive one lowers the flow"),
    "series_voltage": ("pu", "voltage inserted in series; a positive one raises the flow"),
}

VARIABLES = {
    "objective": ("currency", "cost of the returned operation"),
    "bound": ("currency", "no operation costs less, whatever the method"),
    "gap": ("1", "(objective − bound) / objective"),
    "objective_without_devices": ("currency", "cost with every device idle"),
    "bound_without_devices": ("currency", "no operation without devices costs less"),
    "saving": ("currency", "objective_without_devices − objective"),
    "extra_cost": ("currency", "part of the objective that extra_constraints added"),
    "objective_history": ("currency", "cost after each iteration"),
    "runtime": ("s", "duration of the whole call"),
    "solver_time": ("s", "part of the runtime spent inside the solver"),
    "p": ("MW", "output"),
    "committed": ("1", "1 while the unit is on"),
    "curtailed": ("MW", "available output that a renewable did not give"),
    "reserve_up": ("MW", "upward reserve held"),
    "reserve_down": ("MW", "downward reserve held"),
    "flow": ("MW", "flow from bus0 to bus1"),
    "flow_without_devices": ("MW", "flow with every device idle"),
    "price": ("currency/MWh", "cost of one more MWh of load, with commitment and flow directions held"),
    **DEVICE_SETTINGS,
    **{
        f"{name}_{end}": (unit, f"{word} {name} that the line's device allows")
        for name, (unit, _) in DEVICE_SETTINGS.items()
        for end, word in (("min", "least"), ("max", "greatest"))
    },
}
