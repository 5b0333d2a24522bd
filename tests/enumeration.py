"""The best plan by trying every one, each as a MILP in bus angles with every outage written out. It uses no gridopt."""

from itertools import compress, count, product

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


class Program:
    def __init__(self):
        self.bounds, self.costs, self.integers, self.rows = [], [], [], {"=": [], "<": []}

    def variable(self, lower=None, upper=None, cost=0.0, integer=False):
        self.integers.append(integer)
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
        solved = linprog(self.costs, *arrays, self.bounds, integrality=self.integers, options={"mip_rel_gap": 0})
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
    """`built` has a table and a site for each unit. A reactance that is to be held has its `setting` in its table."""
    hours = range(len(tables["series"]["loads-p_set"]))
    switches = [(site, hour) for entry, site in built if entry["kind"] == "line_switch" for hour in hours]
    choices = product([False, True], repeat=len(switches))
    return min(with_open_lines(tables, built, keys, set(compress(switches, is_open))) for is_open in choices)


def with_open_lines(tables, built, keys, open_lines):
    demand, lp = tables["series"]["loads-p_set"], Program()
    lines = branches(tables, built, len(demand))
    outages = [*keys["contingencies"], *(n for n in lines if n.startswith("new"))] if "contingencies" in keys else []
    outages = [{"lines": [each]} if isinstance(each, str) else each for each in outages]
    supply = [{bus: [] for bus in tables["buses"].index} for _ in demand.index]
    for entry, bus in (pair for pair in built if pair[0]["kind"] == "battery"):
        energy = [lp.variable(0, entry["p_nom"] * entry["max_hours"]) for _ in supply]
        for hour, own in enumerate(supply):
            out, into = lp.variable(0, entry["p_nom"]), lp.variable(0, entry["p_nom"])
            lp.row([(1, energy[hour]), (-1, energy[hour - 1]), (1, out), (-entry["efficiency_store"], into)], "=")
            own[bus] += [(1, out), (-1, into)]
    links = list(tables["links"].itertuples()) if "links" in tables else []
    for hour, own in enumerate(supply):
        outputs = [(unit, lp.variable(0, unit.p_nom, unit.marginal_cost)) for unit in tables["generators"].itertuples()]
        drawn = [(link, lp.variable(0, link.p_nom)) for link in links]
        for bus in demand if "shedding_price" in keys else ():
            own[bus].append((1, lp.variable(0, demand[bus][hour], keys["shedding_price"])))
        settings = {}
        for lost in ({}, *outages):
            settings = {} if keys.get("corrective") else settings
            angle, balance = {bus: lp.variable() for bus in own}, {bus: list(terms) for bus, terms in own.items()}
            for unit, output in (pair for pair in outputs if pair[0].Index not in lost.get("generators", ())):
                balance[unit.bus].append((1, moved(lp, unit, output, keys.get("redispatch", 0)) if lost else output))
            for link, power in (pair for pair in drawn if pair[0].Index not in lost.get("links", ())):
                balance[link.bus0].append((-1, power))
                balance[link.bus1].append((link.efficiency, power))
            for name, (start, end, susceptance, shift, rating) in lines.items():
                if name in lost.get("lines", ()) or (name, hour) in open_lines:
                    continue
                limit = rating[hour] * (keys.get("emergency_rating", 1) if lost else 1)
                flow = lp.variable(-limit, limit)
                law = [(-1, flow), (susceptance, angle[start]), (-susceptance, angle[end])]
                for number, entry in ((number, entry) for number, (entry, site) in enumerate(built) if site == name):
                    if entry["kind"] in ("phase_shifter", "series_voltage"):
                        most, steps = entry.get("max_voltage") or np.deg2rad(entry["max_angle"]), entry.get("steps")
                        if number not in settings:
                            settings[number] = lp.variable(-(steps or 1), steps or 1, integer=bool(steps))
                        law.append((susceptance * most / (steps or 1), settings[number]))
                    if entry["kind"] == "variable_reactance":
                        law.append(
                            (-entry["setting"][hour], flow) if "setting" in entry else free(lp, entry, flow, limit)
                        )
                lp.row(law, "=", susceptance * shift)
                balance[start].append((-1, flow))
                balance[end].append((1, flow))
            for bus, terms in balance.items():
                lp.row(terms, "=", demand[bus][hour])
    return lp.solve()


def moved(lp, unit, output, shares):
    """A unit's output after an outage."""
    share, after = shares.get(unit.carrier, 0) if isinstance(shares, dict) else shares, lp.variable(0, unit.p_nom)
    for sign in (1, -1):
        lp.row([(sign, after), (-sign, output)], "<", share * unit.p_nom)
    return after


def free(lp, entry, flow, limit):
    """The term of what a reactance inserts, at any setting in its range."""
    inserted, forward, reverse, is_forward = (
        lp.variable(),
        lp.variable(0),
        lp.variable(0),
        lp.variable(0, 1, integer=True),
    )
    lp.row([(1, forward), (-1, reverse), (-1, flow)], "=")
    lp.row([(1, forward), (-limit, is_forward)], "<")
    lp.row([(1, reverse), (limit, is_forward)], "<", limit)
    lp.row([(1, inserted), (-entry["capacitive"], forward), (-entry["inductive"], reverse)], "<")
    lp.row([(-1, inserted), (-entry["inductive"], forward), (-entry["capacitive"], reverse)], "<")
    return 1, inserted


def slot(entry):
    """A line takes one of each slot."""
    if entry["kind"] in ("variable_reactance", "line_switch"):
        return entry["kind"]
    return "rating" if "rating" in entry["kind"] else None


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
        slots = [(slot(entry), site) for entry, site in built + there if slot(entry)]
        if (
            len(set(slots)) == len(slots)
            and len(built) <= keys.get("count", 99)
            and price <= keys.get("budget", np.inf)
        ):
            objectives[units] = operating_cost(tables, built + there, keys) + price * years
    return objectives
