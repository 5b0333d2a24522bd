"""The best plan by trying every one, each as LPs in bus angles with every outage written out. It uses no gridopt."""

from itertools import count, product

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


class Program:
    def __init__(self):
        self.bounds, self.costs, self.rows = [], [], {"=": [], "<": []}

    def variable(self, lower=None, upper=None, cost=0.0):
        self.bounds.append(tuple(None if end is None or np.isinf(end) else end for end in (lower, upper)))
        self.costs.append(cost)
        return len(self.costs) - 1

    def row(self, terms, sense, rhs=0.0):
        self.rows[sense].append((terms, rhs))

    def solve(self):
        arrays = []
        for rows in (self.rows["<"], self.rows["="]):
            entries = [(factor, number, column) for number, (terms, _) in enumerate(rows) for factor, column in terms]
            factors, *places = zip(*entries, strict=True) if entries else ((), (), ())
            matrix = sparse.coo_array((factors, places), shape=(len(rows), len(self.costs))) if rows else None
            arrays += [matrix, [rhs for _, rhs in rows] or None]
        solved = linprog(self.costs, *arrays, self.bounds)
        return solved.fun if solved.status == 0 else np.inf


def branches(tables, built, hours):
    """By name: the ends, the MW per radian, the fixed shift in radians, and the rating in each hour."""
    lines = {n: [r.bus0, r.bus1, 1e4 / r.x, 0.0, np.full(hours, r.s_nom)] for n, r in tables["lines"].iterrows()}
    for name, r in tables["transformers"].iterrows() if "transformers" in tables else ():
        lines[name] = [r.bus0, r.bus1, r.s_nom / r.x / r.tap_ratio, np.deg2rad(r.phase_shift), np.full(hours, r.s_nom)]
    names = count()
    for site in (site for entry, site in built if entry["kind"] == "circuit"):
        is_new = isinstance(site, dict)
        new = is_new and [site["bus0"], site["bus1"], 1e4 / site["x"], 0.0, np.full(hours, site["s_nom"])]
        lines[f"new {next(names)}"] = new or list(lines[site])
    for entry, site in built:
        if entry["kind"] == "uprating":
            lines[site][4] = lines[site][4] * entry["factor"]
        if entry["kind"] == "dynamic_rating":
            lines[site][4] = entry["ratings"].sel(line=site).values
    return lines


def operating_cost(tables, built, keys):
    """`built` has a table and a site for each unit. Only a grid without outages may have reactances or switches."""
    hours = len(tables["series"]["loads-p_set"])
    integer = [(number, hour) for number, (entry, _) in enumerate(built) for hour in range(hours) if has_modes(entry)]
    choices = product([1, -1], repeat=len(integer))
    return min(with_modes(tables, built, keys, dict(zip(integer, modes, strict=True))) for modes in choices)


def has_modes(entry):
    return entry["kind"] in ("variable_reactance", "line_switch")


def with_modes(tables, built, keys, modes):
    demand, lp = tables["series"]["loads-p_set"], Program()
    lines = branches(tables, built, len(demand))
    outages = [*keys["contingencies"], *(n for n in lines if n.startswith("new"))] if "contingencies" in keys else []
    supply = [{bus: [] for bus in tables["buses"].index} for _ in demand.index]
    for entry, bus in (pair for pair in built if pair[0]["kind"] == "battery"):
        energy = [lp.variable(0, entry["p_nom"] * entry["max_hours"]) for _ in supply]
        for hour, own in enumerate(supply):
            out, into = lp.variable(0, entry["p_nom"]), lp.variable(0, entry["p_nom"])
            lp.row([(1, energy[hour]), (-1, energy[hour - 1]), (1, out), (-entry["efficiency_store"], into)], "=")
            own[bus] += [(1, out), (-1, into)]
    for hour, own in enumerate(supply):
        for _, unit in tables["generators"].iterrows():
            own[unit.bus].append((1, lp.variable(0, unit.p_nom, unit.marginal_cost)))
        for bus in demand if "shedding_price" in keys else ():
            own[bus].append((1, lp.variable(0, demand[bus][hour], keys["shedding_price"])))
        settings = {}
        for lost in (None, *outages):
            settings = {} if keys.get("corrective") else settings
            angle, balance = {bus: lp.variable() for bus in own}, {bus: list(terms) for bus, terms in own.items()}
            for name, (start, end, susceptance, shift, rating) in lines.items():
                here = [(number, entry) for number, (entry, site) in enumerate(built) if site == name]
                if name == lost or any(e["kind"] == "line_switch" and modes[n, hour] < 0 for n, e in here):
                    continue
                limit = rating[hour] * (keys.get("emergency_rating", 1) if lost else 1)
                flow = lp.variable(-limit, limit)
                law = [(-1, flow), (susceptance, angle[start]), (-susceptance, angle[end])]
                for number, entry in here:
                    if entry["kind"] in ("phase_shifter", "series_voltage"):
                        most = entry.get("max_voltage") or np.deg2rad(entry["max_angle"])
                        law.append((susceptance, settings.setdefault(number, lp.variable(-most, most))))
                    if entry["kind"] == "variable_reactance":
                        inserted, sign = lp.variable(), modes[number, hour]
                        law.append((1, inserted))
                        lp.row([(sign, inserted), (-sign * entry["capacitive"], flow)], "<")
                        lp.row([(-sign, inserted), (-sign * entry["inductive"], flow)], "<")
                lp.row(law, "=", susceptance * shift)
                balance[start].append((-1, flow))
                balance[end].append((1, flow))
            for bus, terms in balance.items():
                lp.row(terms, "=", demand[bus][hour])
    return lp.solve()


def every_plan(tables, investments, keys):
    """The objective of each plan that is allowed, by its units. A unit lives for a year, and bears no interest."""
    candidates = [
        (entry, site) for entry in investments for key in ("lines", "buses", "corridors") for site in entry.get(key, ())
    ]
    there = [(device, line) for device in keys.get("devices", ()) for line in device["lines"]]
    years, objectives = len(tables["series"]["loads-p_set"]) / 8760, {}
    for units in product(*(range(entry.get("max_units", 1) + 1) for entry, _ in candidates)):
        built = [candidate for candidate, number in zip(candidates, units, strict=True) for _ in range(number)]
        price = sum(entry["overnight_cost"] for entry, _ in built)
        slots = [
            (e["kind"] if has_modes(e) else "", s) for e, s in built + there if has_modes(e) or "rating" in e["kind"]
        ]
        if (
            len(set(slots)) == len(slots)
            and len(built) <= keys.get("count", 99)
            and price <= keys.get("budget", np.inf)
        ):
            objectives[units] = operating_cost(tables, built + there, keys) + price * years
    return objectives
