"""How the limits shape the D-FACTS front: the 24 runs of section 6.3 of Castillo Fatule's dissertation.

Prints the runs, the ANOVA p-values, and the regression of each response on its significant factors.
It needs statsmodels: pip install '.[studies]'.
"""

import argparse
import sys
from itertools import product
from typing import Any

import pandas as pd
from statsmodels.formula.api import ols
from statsmodels.stats.anova import anova_lm

import gridopt

LEVELS = {"max_reactance_change": (0.15, 0.2, 0.25), "max_lines": (5, 10), "budget": (20, 25, 30, 35)}
TERMS = (*LEVELS, "max_lines:budget")
OBJECTIVES = ["cost", "emissions", "line_utilisation"]
STATISTICS = {"best": "min", "mean": "mean", "worst": "max"}
RESPONSES = [f"{name}_{objective}" for objective in OBJECTIVES for name in STATISTICS]
SIGNIFICANCE = 0.05


def experiments(network: gridopt.Network, **search: Any) -> pd.DataFrame:
    rows = []
    for number, levels in enumerate(product(*LEVELS.values()), start=1):
        limits = dict(zip(LEVELS, levels, strict=True))
        print(f"Run {number}: {limits}", file=sys.stderr)
        # Each run has its own seed: the ANOVA takes the search's noise to be independent.
        keys = {"method": "evolutionary", "objectives": OBJECTIVES, "seed": number, **limits, **search}
        front = gridopt.dfacts_allocation(network, **keys).front.table
        values = front[OBJECTIVES].agg(list(STATISTICS.values())).T.to_numpy().ravel()
        rows.append({**limits, **dict(zip(RESPONSES, values, strict=True)), "solutions": len(front)})
    return pd.DataFrame(rows)


def analysis(runs: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, pd.Series]]:
    """The p-value of each term for each response, and the coefficients of the significant terms."""
    p_values, regressions = {}, {}
    for response in RESPONSES:
        if runs[response].max() - runs[response].min() <= 1e-9 * runs[response].abs().max():
            continue  # nothing to explain
        fit = ols(f"{response} ~ {' + '.join(TERMS)}", runs).fit()
        p_values[response] = anova_lm(fit, typ=2)["PR(>F)"][list(TERMS)]
        if significant := [term for term in TERMS if p_values[response][term] < SIGNIFICANCE]:
            formula = " + ".join(significant).replace(":", "*")  # an interaction keeps its factors
            regressions[response] = ols(f"{response} ~ {formula}", runs).fit().params
    return pd.DataFrame(p_values).T, regressions


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("network", nargs="?", default="rts96-dfacts")
    parser.add_argument("--population", type=int, default=100)
    parser.add_argument("--generations", type=int, default=100)
    given = vars(parser.parse_args(arguments))
    try:
        runs = experiments(gridopt.read_network(given.pop("network")), **given)
    except (gridopt.InputError, gridopt.NoSolutionError) as error:
        print(error, file=sys.stderr)
        return 2 if isinstance(error, gridopt.InputError) else 1
    p_values, regressions = analysis(runs)
    print(runs.to_string(index=False), "", "ANOVA p-values", p_values.round(3).to_string(), "", sep="\n")
    for response, terms in regressions.items():
        print(f"{response} =", *(f"{value:+.5g}" + f"·{term}" * (term != "Intercept") for term, value in terms.items()))
    return 0


if __name__ == "__main__":
    sys.exit(main())
