"""PyPSA's columns that gridopt does not hold: those it may pass over, and those it must refuse."""

from math import inf, nan

_INVESTMENT = "capital_cost overnight_cost discount_rate fom_cost build_year lifetime capital_cost_piecewise_opt"
_BRANCH = (
    f"{_INVESTMENT} r g b carrier terrain_factor num_parallel s_nom_min s_nom_max s_nom_set s_nom_mod s_nom_opt "
    "v_ang_min v_nom sub_network x_pu r_pu g_pu b_pu x_pu_eff r_pu_eff p0 q0 p1 q1 mu_lower mu_upper"
)

# Outputs, AC data and investment data: none changes the DC operation of a network with fixed capacities.
WITHOUT_EFFECT = {
    name: frozenset(columns.split())
    for name, columns in {
        "buses": "type x y carrier unit location country v_mag_pu_set v_mag_pu_min v_mag_pu_max control generator "
        "sub_network p q v_mag_pu v_ang marginal_price",
        "lines": _BRANCH,
        "transformers": f"{_BRANCH} model tap_side tap_position phase_shift_opt",
        "generators": f"{_INVESTMENT} control type carrier efficiency weight q_set p_nom_min p_nom_max p_nom_set "
        "p_nom_opt maintenance_duration maintenance_pu maintenance_events p q status start_up shut_down maintenance "
        "maintenance_start mu_upper mu_lower mu_p_set mu_ramp_limit_up mu_ramp_limit_down marginal_cost_piecewise_opt",
        "loads": "carrier type q_set p q",
    }.items()
}

_EXTENDABLE = (False, "extendable capacities", "Set it to False and give the capacity.")
_TYPE = ("", "standard types", "Empty it and give x and s_nom.")
_ENERGY = "limits on total energy", "Remove it, or add the limit with extra_constraints."
_SHIFT = (0.0, "optimised phase shifts", "Remove it and add a phase_shifter device.")

# For each column: the one value that changes nothing, what any other value asks for, and the remedy.
NOT_MODELLED: dict[str, dict[str, tuple[float | bool | str, str, str]]] = {
    "buses": {},
    "lines": {"s_nom_extendable": _EXTENDABLE, "type": _TYPE},
    "transformers": {
        "s_nom_extendable": _EXTENDABLE,
        "type": _TYPE,
        "phase_shift_min": _SHIFT,
        "phase_shift_max": _SHIFT,
    },
    "generators": {
        "p_nom_extendable": _EXTENDABLE,
        "p_nom_mod": (0.0, "modular units", "List each module as a generator."),
        "p_set": (nan, "fixed outputs", "Remove it, or set p_min_pu and p_max_pu to the same value."),
        "e_sum_min": (-inf, *_ENERGY),
        "e_sum_max": (inf, *_ENERGY),
        "sign": (1.0, "other signs than 1", "Use a negative p_min_pu."),
        "maintainable": (False, "maintenance schedules", "Set it to False and lower p_max_pu."),
    },
    "loads": {"sign": (-1.0, "other signs than -1", "Use a negative p_set.")},
}
