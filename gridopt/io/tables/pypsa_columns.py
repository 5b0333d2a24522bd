"""PyPSA's tables: how their columns map to attributes, and which may be passed over."""

from dataclasses import dataclass, field, replace
from functools import cached_property

from gridopt.network.attributes import MORE_PORTS, Attribute, attributes_of


@dataclass(frozen=True)
class TableKind:
    component: str
    lacks: str = ""  # attributes that the reader derives, or that belong to the component's other table
    renamed: dict[str, str] = field(default_factory=dict)  # an attribute's column, where that has another name
    capacity: str = ""  # the column that can be marked as extendable
    unheld: str = ""  # outputs, investment data, and what the reader turns into other attributes

    @cached_property
    def columns(self) -> dict[str, Attribute]:
        attributes, lacking = attributes_of(self.component), self.lacks.split()
        lacking += [name for name in attributes if name[1:6] == "_nom_" and not name.startswith(self.capacity)]
        columns = {self.renamed.get(name, name): each for name, each in attributes.items() if name not in lacking}
        if "model" in columns:
            columns["model"] = replace(columns["model"], default="t")
        return columns

    @cached_property
    def passed_over(self) -> set[str]:
        return {*self.unheld.split(), *_INVESTMENT.split(), "type"} - set(self.columns)


_INVESTMENT = "capital_cost overnight_cost discount_rate fom_cost build_year lifetime capital_cost_piecewise_opt n_mod"
_BRANCH = (
    "carrier terrain_factor v_ang_min v_nom sub_network x_pu r_pu g_pu b_pu x_pu_eff r_pu_eff p0 q0 p1 q1 "
    "loss mu_lower mu_upper tap_position phase_shift_opt"
)
_UNIT = (
    "p q status start_up shut_down maintenance maintenance_start maintenance_status maintenance_capacity "
    "mu_upper mu_lower mu_p_set mu_ramp_limit_up mu_ramp_limit_down marginal_cost_piecewise_opt"
)
_STORAGE = "control p q mu_upper mu_lower mu_energy_balance marginal_cost_piecewise_opt"
_LINK = " ".join([_UNIT, "length terrain_factor", *(f"p{port}" for port in (0, 1, *MORE_PORTS))])
_ANGLES = {"v_ang_min": "v_ang_lower"}
_OF_STORAGE_UNITS = {
    "e_initial": "state_of_charge_initial",
    "e_cyclic": "cyclic_state_of_charge",
    "e_set": "state_of_charge_set",
    "e_initial_per_period": "state_of_charge_initial_per_period",
    "e_cyclic_per_period": "cyclic_state_of_charge_per_period",
}
_OF_PROCESSES = {
    **{f"efficiency{port}": f"rate{port}" for port in (0, *MORE_PORTS)},
    **{"efficiency": "rate1", "delay": "delay1", "cyclic_delay": "cyclic_delay1"},
}

TABLES = {
    "buses": TableKind(
        "bus",
        "shunt_g_ac",
        unheld="unit location country control generator sub_network p q v_mag_pu v_ang marginal_price",
    ),
    "lines": TableKind(
        "line",
        "is_transformer model tap_ratio tap_side phase_shift phase_shift_min phase_shift_max",
        _ANGLES,
        "s_nom",
        _BRANCH,
    ),
    "transformers": TableKind("line", "is_transformer", _ANGLES, "s_nom", _BRANCH),
    "generators": TableKind("generator", "co2_emissions", capacity="p_nom", unheld=f"{_UNIT} weight"),
    "loads": TableKind("load", unheld="carrier p q sign"),
    "storage_units": TableKind(
        "storage",
        "is_store e_nom e_min_pu e_max_pu co2_emissions",
        _OF_STORAGE_UNITS,
        "p_nom",
        f"{_STORAGE} p_dispatch p_store state_of_charge spill mu_state_of_charge_set",
    ),
    "stores": TableKind(
        "storage",
        "is_store p_nom p_min_pu p_max_pu max_hours efficiency_store efficiency_dispatch inflow spill_cost "
        "co2_emissions p_dispatch_set p_store_set",
        capacity="e_nom",
        unheld=f"{_STORAGE} e",
    ),
    "links": TableKind("link", "is_process efficiency0 delay0 cyclic_delay0", capacity="p_nom", unheld=_LINK),
    "processes": TableKind("link", "is_process", _OF_PROCESSES, "p_nom", _LINK),
}
# What the second table of a component puts before a name that the first has too.
PREFIXES = {"transformers": "transformer ", "stores": "store ", "processes": "process "}

# The tables that list no component, each with the column that says what a row is about.
OTHER_TABLES = {
    "snapshots": "snapshot",
    "investment_periods": "period",
    "scenarios": "name",
    "cost_segments": "generator",
    "curves": "name",
    "emission_rates": "generator",
    "impact_factors": "pollutant",
    **dict.fromkeys(("carriers", "global_constraints", "shunt_impedances", "line_types", "transformer_types"), "name"),
}
DESCRIPTIVE_TABLES = ("network", "shapes", "sub_networks", "crs", "meta")
