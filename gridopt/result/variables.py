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
    "modules": ("1", "D-FACTS modules on each phase"),
    "switched_off": ("1", "1 if the line is open"),
    "investment": ("currency/h", "annuity of the modules"),
    "emissions": ("t/h", "expected emissions, weighted by impact"),
    "curtailment": ("1", "expected share of the available renewable output that is curtailed"),
    "line_utilisation": ("1", "expected mean over the lines of (flow / rating)^100"),
    "front": ("currency/h, t/h, 1, 1", "criteria of each solution on the front"),
    "front_modules": ("1", "modules on each phase, for each solution"),
    "front_switched_off": ("1", "1 if the line is open, for each solution"),
    "front_emission_cap": ("t/h", "cap under which the solution is the cheapest found"),
    "front_bound": ("currency/h", "no design under that cap costs less"),
    "evaluations": ("1", "number of designs that the search evaluated"),
    **DEVICE_SETTINGS,
    **{
        f"{name}_{end}": (unit, f"{word} {name} that the line's device allows")
        for name, (unit, _) in DEVICE_SETTINGS.items()
        for end, word in (("min", "least"), ("max", "greatest"))
    },
}
