"""pandapower's lines, transformers and switches with an impedance, in per unit."""

import numpy as np

from gridopt.io.pandapower.elements import Elements
from gridopt.network.attributes import BASE_MVA

# pandapower's default split of a switch's impedance.
SWITCH_R_OVER_X = 2.0

Values = dict[str, np.ndarray]


def _usable_share(branch: Elements) -> np.ndarray:
    branch.warn(
        branch.table.blank("max_loading_percent"),
        "there is no max_loading_percent, so the full rating is the limit. pandapower's OPF sets none there; "
        "for that, give inf.",
    )
    percent = branch("max_loading_percent", 100)
    return np.where(percent == 0, np.inf, percent / 100)  # as in pandapower's OPF, 0 means no limit


def _rating(full: np.ndarray, branch: Elements) -> Values:
    share = _usable_share(branch)
    return {"s_nom": np.where(np.isinf(share), np.inf, full), "s_max_pu": np.where(np.isinf(share), 1, share)}


def line_values(line: Elements, kilovolts: np.ndarray, hertz: float) -> Values:
    length, parallel, ohms = line("length_km"), line("parallel", 1), kilovolts**2 / BASE_MVA
    return {
        "r": line("r_ohm_per_km") * length / parallel / ohms,
        "x": line("x_ohm_per_km") * length / parallel / ohms,
        "g": line("g_us_per_km", 0) * 1e-6 * length * parallel * ohms,
        "b": line("c_nf_per_km", 0) * 2e-9 * np.pi * hertz * length * parallel * ohms,
        **_rating(line("max_i_ka", np.inf) * line("df", 1) * parallel * kilovolts * np.sqrt(3), line),
        "length": length,
        "num_parallel": parallel,
    }


def impedance_values(impedance: Elements) -> Values:
    """In per unit on their own power, which pandapower's OPF also takes for their rating."""
    size = impedance("sn_mva")
    forward = {"rft_pu": impedance("rft_pu"), "xft_pu": impedance("xft_pu")}
    forward |= {"gf_pu": impedance("gf_pu", 0), "bf_pu": impedance("bf_pu", 0)}
    reverse = dict(zip(("rtf_pu", "xtf_pu", "gt_pu", "bt_pu"), forward.values(), strict=True))
    differs = np.any([impedance(column, own) != own for column, own in reverse.items()], axis=0)
    impedance.refuse(differs, "an impedance that differs by direction is", "Give both directions the same values.")
    return {
        "r": forward["rft_pu"] * BASE_MVA / size,
        "x": forward["xft_pu"] * BASE_MVA / size,
        "g": 2 * forward["gf_pu"] * size / BASE_MVA,
        "b": 2 * forward["bf_pu"] * size / BASE_MVA,
        "s_nom": np.where(impedance.flags("is_unrated"), np.inf, size),
    }


def switch_values(switch: Elements, kilovolts: np.ndarray) -> Values:
    x = switch("z_ohm", 0) * BASE_MVA / kilovolts**2 / np.hypot(1, SWITCH_R_OVER_X)
    return {"r": SWITCH_R_OVER_X * x, "x": x, "s_nom": switch("in_ka", np.inf) * kilovolts * np.sqrt(3)}


def transformer_values(trafo: Elements, high_kv: np.ndarray, low_kv: np.ndarray) -> Values:
    """Impedances are seen from the low side, at its tapped voltage."""
    tabled = trafo.flags("tap_dependency_table") | trafo.flags("tap_dependent_impedance")
    trafo.refuse(
        tabled, "impedances and ratios from a table of taps are", "Write that tap's values into the transformer."
    )
    uneven = (trafo("leakage_resistance_ratio_hv", 0.5) != 0.5) | (trafo("leakage_reactance_ratio_hv", 0.5) != 0.5)
    trafo.refuse(uneven, "an uneven split of the leakage is", "Set both ratios to 0.5.")
    rated, shift = _tapped(trafo)
    size, parallel = trafo("sn_mva"), trafo("parallel", 1)
    unit = (rated["lv"] / low_kv) ** 2 * BASE_MVA / (size * parallel)
    z, r, iron = trafo("vk_percent") / 100, trafo("vkr_percent") / 100, trafo("pfe_kw", 0) / (1000 * size)
    return {
        "r": r * unit,
        "x": np.sign(z) * np.sqrt((z**2 - r**2).clip(min=0)) * unit,
        "g": iron / unit,
        "b": -np.sqrt(((trafo("i0_percent", 0) / 100) ** 2 - iron**2).clip(min=0)) / unit,
        "model": np.full(len(trafo), "t", dtype=object),
        **_rating(size * trafo("df", 1) * parallel, trafo),
        "tap_ratio": rated["hv"] / rated["lv"] * low_kv / high_kv,
        "phase_shift": shift,
        "num_parallel": parallel,
        "is_transformer": np.ones(len(trafo), dtype=bool),
    }


def _tapped(trafo: Elements) -> tuple[Values, np.ndarray]:
    """The rated voltages and the shift, with both tap changers applied."""
    rated, shift = {side: trafo(f"vn_{side}_kv") for side in ("hv", "lv")}, trafo("shift_degree", 0)
    for tap in ("tap", "tap2"):
        steps = np.nan_to_num(trafo(f"{tap}_pos", np.nan) - trafo(f"{tap}_neutral", np.nan))
        share, degrees = steps * trafo(f"{tap}_step_percent", 0) / 100, trafo(f"{tap}_step_degree", 0)
        if f"{tap}_changer_type" in trafo.table:
            kind = trafo.table.texts(f"{tap}_changer_type")
            ideal, ratio = kind == "Ideal", np.isin(kind, ["Ratio", "Symmetrical"])
        else:  # before pandapower 3
            ideal = trafo.flags(f"{tap}_phase_shifter")
            ratio = ~ideal
        factor = 1 + share * np.exp(1j * np.deg2rad(degrees))
        turned = np.where(degrees != 0, steps * degrees, np.rad2deg(2 * np.arcsin((share / 2).clip(-1, 1))))
        for side, sign in (("hv", 1), ("lv", -1)):
            here = trafo.table.texts(f"{tap}_side") == side
            rated[side] = rated[side] * np.where(here & ratio, np.abs(factor), 1)
            shift = shift + sign * here * (ratio * np.angle(factor, deg=True) + ideal * turned)
    return rated, shift
