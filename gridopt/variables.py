"""The one table of result variables, with their units and meanings."""

import numpy as np
import xarray as xr

# A variable with more values than this is not copied into a result.
_LARGE = 1_000_000

# What a device can set. The branch equation, and so the check, knows these three.
DEVICE_SETTINGS = {
    "reactance_change": ("1", "change of the reactance, as a share of it"),
    "phase_shift": ("degree", "shift added by a device; a positive one lowers the flow"),
    "series_voltage": ("pu", "voltage inserted in series; a positive one raises the flow"),
}

ACTION_PLACES = tuple(f"action_{dim}" for dim in ("scenario", "time", "outage", "generator", "line"))

VARIABLES = {
    "objective": ("currency", "value of the returned solution"),
    "bound": ("currency", "no solution is better, whatever the method"),
    "gap": ("1", "distance from the objective to the bound, over the objective"),
    "objective_without_devices": ("currency", "cost with every device idle"),
    "bound_without_devices": ("currency", "no operation without devices costs less"),
    "saving": ("currency", "fall of the cost from that without devices"),
    "extra_cost": ("currency", "part of the objective that extra_constraints added"),
    "objective_history": ("currency", "objective after each iteration"),
    "runtime": ("s", "duration of the whole call"),
    "solver_time": ("s", "part of the runtime spent inside the solver"),
    "p": ("MW", "output"),
    "committed": ("1", "1 while the unit is on; for a modular one, the modules that are"),
    "link_committed": ("1", "1 while the link is on; for a modular one, the modules that are"),
    "maintenance": ("1", "1 while the generator is in maintenance"),
    "link_maintenance": ("1", "1 while the link is in maintenance"),
    "curtailed": ("MW", "available output that a renewable did not give"),
    "reserve_up": ("MW", "upward reserve held"),
    "reserve_down": ("MW", "downward reserve held"),
    "storage_dispatch": ("MW", "output of storage"),
    "storage_charge": ("MW", "what storage draws"),
    "state_of_charge": ("MWh", "energy held at the end of the snapshot"),
    "spill": ("MW", "inflow that is not stored"),
    "link_p": ("MW", "what the link draws at bus0"),
    "load_shed": ("MW", "load that is not served"),
    "energy_not_served": ("MWh", "expected energy that is not served"),
    "own_phase_shift": ("degree", "part of phase_shift that the network's own optimised shift adds"),
    "outage_studied": ("1", "1 for a line whose outage is guarded against"),
    "outage_loading": ("1", "highest flow over emergency rating, among the lines whose flow the outage changes"),
    "outage_worst_line": ("1", "position, from 0, of the line with that loading"),
    "outage_cost": ("currency", "shadow price times MW, over the limits that bind after the outage and its redispatch"),
    **{
        name: ("1", f"position, from 0, of the action's {name.removeprefix('action_')}; −1 if it has none")
        for name in ACTION_PLACES
    },
    "action_redispatch": ("MW", "change of the generator's output after the outage"),
    "outage_count": ("1", "number of outages that are guarded against, where only those that bind or act are listed"),
    "outage_binding": ("1", "number of snapshots in which the outage loads a line to its limit"),
    "operating_cost": ("currency", "objective without the devices' own cost"),
    "site_cost": ("currency", "operating cost with that device alone on that line"),
    "saving_bound": ("currency", "that device alone on that line saves no more"),
    "total_saving": ("currency", "objective_without_devices − objective"),
    "break_even_cost": ("currency", "purchase price that the site's saving just repays over the device's life"),
    "built": ("1", "number of the candidate's units that the plan builds"),
    "unit_price": ("currency", "purchase price of one unit"),
    "unit_annuity": ("currency", "annuity of one unit for these hours"),
    "candidate_saving": ("currency", "operating cost that a built candidate saves, or that one unit of another would"),
    "candidate_saving_bound": ("currency", "a built candidate saves no less; one unit of another would save no more"),
    "objective_without_investments": ("currency", "cost with nothing built"),
    "bound_without_investments": ("currency", "no operation with nothing built costs less"),
    "investment_cost": ("currency", "annuities of the plan for these hours"),
    "capital_cost": ("currency", "cost of the extendable capacities"),
    "capacity": ("MW", "extendable capacity in service; for a store, in MWh"),
    "capacity_before": ("MW", "the same without the plan"),
    "capital_cost_before": ("currency", "cost of the extendable capacities without the plan"),
    "p_nom_opt": ("MW", "capacity of the generator"),
    "storage_p_nom_opt": ("MW", "rated power of the storage unit"),
    "e_nom_opt": ("MWh", "energy that the store can hold"),
    "link_p_nom_opt": ("MW", "capacity of the link"),
    "s_nom_opt": ("MW", "rating of the line"),
    "time_period": ("year", "investment period that the snapshot belongs to"),
    "period_weight": ("1", "factor on the period's costs in the objective"),
    "operating_cost_by_period": ("currency", "operating cost of the period's snapshots, before its weight"),
    "built_by_period": ("1", "number of the candidate's units that are built in the period"),
    "in_service": ("1", "number of the candidate's units that are in service in the period"),
    "build_period": ("year", "first period in which a unit of the candidate is built; NaN if none is"),
    "build_period_without_controllers": ("year", "the same in the best plan without controllers"),
    "deferral": ("year", "years by which the controllers put the candidate off, up to the end of the last period"),
    "objective_without_controllers": ("currency", "cost of the best plan without controllers"),
    "controller_saving": ("currency", "objective_without_controllers − objective"),
    "bound_history": ("currency", "bound after each iteration"),
    "dynamic_rating": ("MW", "rating that the candidate gives its line, before its margin and line_limit_scale"),
    "dynamic_rating_margin": ("1", "share of the dynamic rating that may be used"),
    **{
        f"{prefix}{name}": ("1", f"share of the {unit} that {verb}, where commitment is relaxed")
        for prefix, unit in (("", "generator"), ("link_", "link"))
        for name, verb in (("start_up", "starts"), ("shut_down", "stops"))
    },
    "flow": ("MW", "flow from bus0 to bus1"),
    "flow_without_devices": ("MW", "flow with every device idle"),
    "congested": ("1", "1 if a limit of the line has a shadow price, in the intact grid or after an outage"),
    "cost_before": ("currency", "expected cost of the snapshot without the devices or the plan"),
    "rent_before": ("currency", "expected congestion rent of the snapshot without the devices or the plan"),
    "curtailment_before": ("MWh", "expected energy that is curtailed without the devices or the plan"),
    "unserved_before": ("MWh", "expected energy that is not served without the devices or the plan"),
    "co2_before": ("t", "expected CO2 from the generators without the devices or the plan"),
    "output_before": ("MWh", "expected output of the carrier's generators without the devices or the plan"),
    "congested_before": ("1", "1 if the line is congested without the devices or the plan"),
    "price_before": ("currency/MWh", "nodal price without the devices or the plan"),
    "flow_before": ("MW", "flow without the plan"),
    "kind_objective": ("currency", "cost of the best plan found with that kind of investment alone"),
    "kind_bound": ("currency", "no plan with that kind alone costs less"),
    "kind_built": ("1", "number of the candidate's units in the best plan found with its kind alone"),
    "price": ("currency/MWh", "cost of one more MWh of load, with commitment and flow directions fixed"),
    "modules": ("1", "modules on each phase"),
    "switched_off": ("1", "1 if the line is open"),
    "device_cost": ("currency", "the devices' annuity for these hours"),
    "investment": ("currency", "purchase price of the devices"),
    "emissions": ("t/h", "expected emissions, weighted by impact"),
    "curtailment": ("1", "expected share of the available renewable output that is curtailed"),
    "line_utilisation": ("1", "expected mean over the lines of (flow / rating)^100"),
    "front": ("currency/h, t/h, 1, 1", "criteria of each solution on the front"),
    "front_modules": ("1", "modules on each phase, for each solution"),
    "front_switched_off": ("1", "1 if the line is open, for each solution"),
    "front_emission_cap": ("t/h", "cap under which the solution is the cheapest found"),
    "front_bound": ("currency/h", "no design under that cap costs less"),
    "evaluations": ("1", "number of designs that the search evaluated"),
    "placed": ("1", "1 where a device is placed"),
    "equivalent_site": ("1", "lines with one number are interchangeable sites; 0 where a shifter has no effect"),
    "worst_case_cost": ("currency/h", "greatest cost of the policy's redispatch over the set"),
    "worst_case_point": ("MW", "set points at which the policy costs most"),
    "redispatch_gain": ("MW/MW", "rise of the redispatch with each set point"),
    "redispatch_offset": ("MW", "constant part of the redispatch"),
    "phase_shift_gain": ("degree/MW", "rise of the shift with each set point"),
    "phase_shift_offset": ("degree", "constant part of the shift"),
    "polytope_matrix": ("1", "D in D·x ≤ b, the set on which the policy holds"),
    "polytope_limit": ("MW", "b in D·x ≤ b"),
    "samples": ("MW", "output of each generator and demand of each load"),
    "optimised_cost": ("currency/h", "cost of the redispatch optimised for the sample alone"),
    "optimised_redispatch": ("MW", "redispatch optimised for the sample alone"),
    "loadability": ("1", "factor on all loads that every mode can bear"),
    "loadability_without_devices": ("1", "loadability without modules"),
    "loadability_curve": ("1", "greatest loadability within each budget of modules"),
    "loadability_curve_bound": ("1", "no placement within the budget bears more"),
    "satisfaction": ("1", "weighted sum of the gain in loadability and the saving in modules"),
    "modules_by_mode": ("1", "modules on each phase, in each operating mode"),
    "weighted_modules": ("1", "modules over all phases, each weighted by its line's module_weight"),
    "weighted_modules_bound": ("1", "no cheaper modules reach that loadability"),
    "compensation": ("1", "1 capacitive, -1 inductive, 0 idle"),
    "rating_value": ("1/MW", "rise of the loadability with the line's limit"),
    "capacity_value": ("1/MW", "rise of the loadability with the generator's capacity"),
    "sssc_loadability": ("1", "loadability with one SSSC as large as all the modules"),
    "sssc_placed": ("1", "1 on the best line for that SSSC"),
    "sssc_curve": ("1", "loadability with one SSSC as large as each budget of modules"),
    "v_mag": ("pu", "voltage magnitude"),
    "v_ang": ("degree", "voltage angle"),
    "q": ("MVAr", "reactive output"),
    "reactive_price": ("currency/MVArh", "cost of one more MVArh of reactive load"),
    "hourly_cost": ("currency/h", "cost of the snapshot's generation and shedding; NaN if no solution was found"),
    "hourly_cost_before": ("currency/h", "the same without the devices or the plan"),
    "objective_on_dc": ("currency", "objective of the DC result that was taken to AC"),
    "saving_in_study": ("currency", "saving on DC with all that the study holds, such as its contingencies"),
    "saving_on_dc": ("currency", "saving on DC over the whole horizon, after any annuities"),
    "saving_on_ac": ("currency", "the same on AC; a snapshot without both solutions saves nothing"),
    "saving_on_ac_error": ("currency", "standard error of saving_on_ac; 0 if every snapshot was solved"),
    "losses_with": ("MWh", "losses over the snapshots that have both solutions, with the devices or the plan"),
    "losses_change": ("MWh", "rise of those losses from that without the devices or the plan"),
    "losses_change_error": ("MWh", "standard error of losses_change"),
    "snapshots_in_horizon": ("1", "number of snapshots in each scenario of the DC result"),
    "fault_scenario": ("1", "position, from 0, of the scenario without a solution"),
    "fault_time": ("1", "position, from 0, of the snapshot without a solution"),
    "fault_case": ("1", '"with" or "without" the devices or the plan'),
    "fault_limit": ("1", "kind of limit at fault; empty if none can be blamed"),
    "fault_element": ("1", "line or bus that has that limit"),
    "fault_excess": ("MVA, MVAr, MW, pu or degrees", "by how much the nearest operation passes that limit"),
    "fault_unit": ("1", "unit of fault_excess"),
    "reactive_flow": ("MVAr", "reactive power that enters the line at bus0"),
    "losses": ("MW", "active power lost in the line"),
    "loading": ("1", "current at the worse end, over that of the rating at nominal voltage"),
    "loading_before": ("1", "loading without devices"),
    "converter_power": ("MVA", "apparent power of the UPFC's series converter"),
    "size": ("MVA", "rating of the UPFC's converters"),
    "upfc_r": ("1", "series voltage, as a share of that at bus0"),
    "upfc_gamma": ("degree", "angle of the series voltage over that at bus0"),
    "upfc_r_max": ("1", "greatest r that the converter bears at every angle"),
    "congestion": ("1", "sum of the lines' overloads, and five times the voltages' distance from their band"),
    "congestion_before": ("1", "congestion without devices"),
    "unrelievable": ("1", "1 for an overload that no flow controller can relieve"),
    "restart_objective": ("1", "best objective of each restart"),
    "restart_congestion": ("1", "congestion of each restart's best design"),
    "acceptance": ("1", "share of the moves that were taken"),
    "temperature": ("1", "temperature of the replica, once tuned"),
    "move_acceptance": ("1", "share of the replica's moves that were taken, once tuned"),
    "swap_acceptance": ("1", "share of the swaps with the next hotter replica that were taken, once tuned"),
    "round_trips": ("1", "ways of a design from the hottest replica to the coldest and back"),
    "state_hours": ("h/year", "hours of a year that the state stands for"),
    "curtailed_before": ("MW", "least curtailment found that clears the congestion without devices"),
    "curtailed_after": ("MW", "least curtailment found that clears the congestion with the devices retuned"),
    "uncleared_before": ("1", "congestion that curtailment leaves without devices"),
    "uncleared_after": ("1", "congestion that curtailment leaves with the devices"),
    "retuned_r": ("1", "r in that state; NaN where a device is absent or bypassed"),
    "retuned_gamma": ("degree", "gamma in that state"),
    "annual_curtailment_before": ("MWh/year", "curtailment without devices"),
    "annual_curtailment_after": ("MWh/year", "curtailment with the devices"),
    "annual_saving": ("currency/year", "worth of the curtailment saved"),
    "annual_cost": ("currency/year", "annuity of the investment"),
    "break_even_curtailment": ("MWh/year", "curtailment that must be saved to pay the annuity"),
    "payback": ("year", "investment over the annual saving; NaN if nothing is saved"),
    "redispatch": ("MW", "change of the output"),
    "redispatch_cost": ("currency/h", "cost of the policy's redispatch"),
    "inside": ("1", "whether the point lies in the set on which the policy holds"),
    **DEVICE_SETTINGS,
    **{f"outage_{name}": (unit, f"{name} after the outage") for name, (unit, _) in DEVICE_SETTINGS.items()},
    **{f"action_{name}": (unit, f"{name} of the line after the outage") for name, (unit, _) in DEVICE_SETTINGS.items()},
    "switched_off_min": ("1", "0 on a line with a switch"),
    "switched_off_max": ("1", "1 on a line whose switch can open it"),
    **{
        f"{name}_{end}": (unit, f"{word} limit of {name} on the line")
        for name, (unit, _) in DEVICE_SETTINGS.items()
        for end, word in (("min", "lower"), ("max", "upper"))
    },
}

# The unit of the objective, and of all that is marked "currency", where that is not a cost over all snapshots.
_OBJECTIVE_UNITS = {"dfacts_allocation": "currency/h", "robust_pst": "currency/h", "loadability": "1"}


_MEANINGS_IN_PLANNING = {
    "gap": "distance from the objective to the bound, over the greatest possible net saving if there is one",
    "operating_cost": "objective without the annuities and the cost of capacities",
    "total_saving": "objective_without_investments − objective",
    "investment": "purchase price of the plan",
    "break_even_cost": "purchase price of a unit that candidate_saving just repays over its life",
}


_MEANINGS_ON_AC = {
    "loading": "apparent power at the worse end, over the rating",
    "price": "cost of one more MWh of load",
    "loading_before": "loading without the devices or the plan",
}
_OWN_MEANINGS = {"planning": _MEANINGS_IN_PLANNING, "optimal_power_flow": _MEANINGS_ON_AC}


def own_setting_attributes(name: str, unit: str, meaning: str, acts_on: str) -> dict[str, dict[str, str]]:
    """By name, the attributes of the variables that hold a user's own setting."""
    variables = {
        name: (unit, meaning),
        f"outage_{name}": (unit, f"{name} after the outage"),
        f"action_{name}": (unit, f"{name} of the line after the outage"),
        f"{name}_min": (unit, f"lower limit of {name} on the line"),
        f"{name}_max": (unit, f"upper limit of {name} on the line"),
        f"{name}_factor": (f"{DEVICE_SETTINGS[acts_on][0]}/{unit}", f"{acts_on} for one unit of {name}"),
    }
    return {
        key: {"units": units, "long_name": long_name, "setting": name, "acts_on": acts_on}
        for key, (units, long_name) in variables.items()
    }


def own_settings(data: xr.Dataset) -> list[str]:
    """The names of the settings in a result that belong to users' own kinds of device."""
    return [str(name) for name, variable in data.variables.items() if variable.attrs.get("setting") == name]


def _as_its_own(values: xr.DataArray) -> xr.DataArray:
    """A large array that can be written to, without a copy. Zeros take no memory until they are."""
    if values.values.flags.writeable:
        return values.copy(deep=False)
    return values.copy(data=values.values.copy() if values.values.any() else np.zeros(values.shape, values.dtype))


def describe(data: xr.Dataset, problem: str = "") -> xr.Dataset:
    """A copy in which every variable has `units` and `long_name`."""
    large = {name: values for name, values in data.data_vars.items() if values.size > _LARGE}
    copied = data.drop_vars(list(large)).copy(deep=True)
    data = copied.assign({name: _as_its_own(values) for name, values in large.items()})[
        list(data.data_vars)
    ].assign_coords(copied.coords)
    for name, variable in data.data_vars.items():
        if "setting" in variable.attrs:  # it belongs to a user's own kind of device
            continue
        unit, meaning = VARIABLES[str(name)]
        variable.attrs = {
            "units": _OBJECTIVE_UNITS.get(problem, unit) if unit == "currency" else unit,
            "long_name": _OWN_MEANINGS.get(problem, {}).get(str(name), meaning),
        }
    if problem == "upfc_placement":
        for name in ("objective", "bound", "objective_history"):
            data[name].attrs["units"] = "1"
    return data
