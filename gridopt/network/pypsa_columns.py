"""PyPSA's tables: how their columns map to attributes, which may be passed over, and which must be refused."""

from dataclasses import dataclass, field, replace
from math import inf, nan

from gridopt.network.attributes import Attribute, attributes_of

Refusals = dict[str, tuple[float | bool | str, str, str]]  # the one harmless value, what others ask for, the remedy


@dataclass(frozen=True)
class TableKind:
    component: str
    lacks: str = ""  # attributes that the reader derives, or that belong to the component's other table
    renamed: dict[str, str] = field(default_factory=dict)  # an attribute's column, where that has another name
    capacity: str = ""  # the column that can be marked as extendable
    unheld: str = ""  # outputs, investment data, and what the reader turns into other attributes
    refused: Refusals = field(default_factory=dict)

    @property
    def columns(self) -> dict[str, Attribute]:
        attributes = attributes_of(self.component)
        columns = {
            self.renamed.get(name, name): each for name, each in attributes.items() if name not in self.lacks.split()
        }
        if "model" in columns:
            columns["model"] = replace(columns["model"], default="t")
        return columns

    @property
    def passed_over(self) -> set[str]:
        sizing = [
            f"{self.capacity}_{end}" for end in ("extendable", "min", "max", "set", "opt", "mod") if self.capacity
        ]
        return {*self.unheld.split(), *sizing, *_INVESTMENT.split(), "type"} - {*self.columns, *self.refused}


_INVESTMENT = "capital_cost overnight_cost discount_rate fom_cost build_year lifetime capital_cost_piecewise_opt"
_BRANCH = (
    "carrier terrain_factor num_parallel v_ang_min v_nom sub_network x_pu r_pu g_pu b_pu x_pu_eff r_pu_eff p0 q0 p1 q1 "
    "mu_lower mu_upper tap_position phase_shift_opt"
)
_UNIT = (
    "maintenance_duration maintenance_pu maintenance_events p q status start_up shut_down maintenance "
    "maintenance_start "
    "mu_upper mu_lower mu_p_set mu_ramp_limit_up mu_ramp_limit_down marginal_cost_piecewise_opt"
)
_STORAGE = "control p q mu_upper mu_lower mu_energy_balance marginal_cost_piecewise_opt"

_ENERGY = "limits on total energy", "Remove it, or add the limit with extra_constraints."
_SIGN = (1.0, "other signs than 1", "Set it to 1, and scale the powers and costs instead.")
_QUADRATIC = (0.0, "quadratic costs of storage and links", "Remove it.")
_MAINTAINED = (False, "maintenance schedules", "Set it to False and lower p_max_pu.")
_ONE_WAY = (nan, "set points of charging or output alone", "Use p_set.")
_LINK_RAMP = (nan, "ramp limits of links", "Remove it, or add the limit with extra_constraints.")
_ANGLES = {"v_ang_min": "v_ang_lower"}

TABLES = {
    "buses": TableKind(
        "bus", unheld="unit location country control generator sub_network p q v_mag_pu v_ang marginal_price"
    ),
    "lines": TableKind(
        "line",
        "is_transformer model tap_ratio tap_side phase_shift phase_shift_min phase_shift_max",
        _ANGLES,
        "s_nom",
        _BRANCH,
    ),
    "transformers": TableKind("line", "is_transformer", _ANGLES, "s_nom", _BRANCH),
    "generators": TableKind(
        "generator",
        "co2_emissions",
        capacity="p_nom",
        unheld=f"{_UNIT} weight",
        refused={
            "p_nom_mod": (0.0, "modular units", "List each module as a generator."),
            "e_sum_min": (-inf, *_ENERGY),
            "e_sum_max": (inf, *_ENERGY),
            "sign": _SIGN,
            "maintainable": _MAINTAINED,
        },
    ),
    "loads": TableKind(
        "load", unheld="carrier p q", refused={"sign": (-1.0, "other signs than -1", "Use a negative p_set.")}
    ),
    "storage_units": TableKind(
        "storage",
        "is_store e_nom e_min_pu e_max_pu co2_emissions",
        {"e_initial": "state_of_charge_initial", "e_cyclic": "cyclic_state_of_charge", "e_set": "state_of_charge_set"},
        "p_nom",
        f"{_STORAGE} state_of_charge_initial_per_period cyclic_state_of_charge_per_period p_dispatch p_store "
        "state_of_charge spill mu_state_of_charge_set",
        {"sign": _SIGN, "marginal_cost_quadratic": _QUADRATIC, "p_dispatch_set": _ONE_WAY, "p_store_set": _ONE_WAY},
    ),
    "stores": TableKind(
        "storage",
        "is_store p_nom p_min_pu p_max_pu max_hours efficiency_store efficiency_dispatch inflow spill_cost "
        "co2_emissions",
        capacity="e_nom",
        unheld=f"{_STORAGE} e_initial_per_period e_cyclic_per_period e",
        refused={"sign": _SIGN, "marginal_cost_quadratic": _QUADRATIC},
    ),
    "links": TableKind(
        "link",
        capacity="p_nom",
        unheld=f"{_UNIT} length terrain_factor p0 p1 p2 p3 p4 efficiency2 efficiency3 efficiency4 cyclic_delay p_init "
        "stand_by_cost start_up_cost shut_down_cost min_up_time min_down_time up_time_before down_time_before "
        "ramp_limit_start_up ramp_limit_shut_down",
        refused={
            "committable": (False, "committable links", "Set it to False."),
            "maintainable": _MAINTAINED,
            "marginal_cost_quadratic": _QUADRATIC,
            "ramp_limit_up": _LINK_RAMP,
            "ramp_limit_down": _LINK_RAMP,
            "delay": (0.0, "delayed links", "Set it to 0."),
            **{f"bus{port}": ("", "links with more than two ports", "Empty it.") for port in range(2, 10)},
        },
    ),
}

# The tables that list no component, each with the column that says what a row is about.
OTHER_TABLES = {
    "snapshots": "snapshot",
    "scenarios": "name",
    "cost_segments": "generator",
    "emission_rates": "generator",
    "impact_factors": "pollutant",
    **dict.fromkeys(("carriers", "global_constraints", "shunt_impedances", "line_types", "transformer_types"), "name"),
}
DESCRIPTIVE_TABLES = ("network", "shapes", "sub_networks")
REFUSED_TABLES = ("processes", "investment_periods")
