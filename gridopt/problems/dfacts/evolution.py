"""The multi-objective search, on pymoo."""

import logging
import threading
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymoo.algorithms.base.genetic import GeneticAlgorithm
from pymoo.core.mating import InfillCriterion
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.survival import Survival
from pymoo.core.termination import NoTermination
from pymoo.operators.selection.tournament import TournamentSelection
from pymoo.operators.survival.rank_and_crowding import RankAndCrowding
from scipy.spatial.distance import cdist

from gridopt.engine import Engine
from gridopt.front import CRITERIA, dominance, non_dominated, normalised
from gridopt.problems.dfacts.breeding import Breeder, ResizingBreeder
from gridopt.problems.dfacts.evaluator import Evaluator
from gridopt.problems.dfacts.study import Design, DfactsStudy
from gridopt.solver.settings import Clock

logger = logging.getLogger(__name__)

# The dissertation carries this share of a generation over to the next.
ELITISM = 0.1
# A child that is already known is bred anew, up to this many times.
MAX_TRIES = 10
# The search leaves this share of a time limit for proving its front.
PROOF_SHARE = 0.3
# Designs in one task.
DESIGNS_PER_TASK = 25


class _Estimator:
    """Each thread builds one evaluator. A batch starts it afresh, so that no estimate depends on earlier ones."""

    def __init__(self, study: DfactsStudy, clock: Clock) -> None:
        self._study, self._clock = study, clock
        self._evaluators: dict[int, Evaluator] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_evaluators": {}}

    def estimate(self, designs: list[tuple[int, ...]]) -> list[np.ndarray | None]:
        evaluator = self._evaluators.get(threading.get_ident())
        if evaluator is None or not evaluator.forget():
            evaluator = self._evaluators[threading.get_ident()] = Evaluator(self._study, self._clock, proving=False)
        return [evaluator.estimate(np.array(design)) for design in designs]


class _Designs(Problem):
    """Estimates each design once. An infeasible one breaks the only constraint, and so never survives."""

    def __init__(self, study: DfactsStudy, clock: Clock, engine: Engine) -> None:
        self.columns = [CRITERIA.index(name) for name in study.options.objectives]
        super().__init__(n_var=study.data.sizes["line"], n_obj=len(self.columns), n_ieq_constr=1, vtype=int)
        self._engine, self._estimator, self.rounds = engine, _Estimator(study, clock), 1
        self.seen: dict[tuple[int, ...], np.ndarray | None] = {}

    def _evaluate(self, designs: np.ndarray, out: dict[str, Any], *_: Any, **__: Any) -> None:
        keys = [tuple(design) for design in designs.astype(int).tolist()]
        # Similar designs in a row start from a nearer basis.
        new = sorted(set(keys) - self.seen.keys(), key=lambda key: (np.minimum(key, 0).tolist(), np.argmax(key), key))
        batches = [new[start : start + DESIGNS_PER_TASK] for start in range(0, len(new), DESIGNS_PER_TASK)]
        for batch, estimates in zip(
            batches, self._engine.all(_Estimator.estimate, self._estimator, batches, self.rounds), strict=True
        ):
            self.seen |= zip(batch, estimates, strict=True)
        found = [self.seen[key] for key in keys]
        out["F"] = np.array([np.full(self.n_obj, np.inf) if each is None else each[self.columns] for each in found])
        out["G"] = np.array([[float(each is None)] for each in found])


class _DistanceAndDominance(Survival):
    """The dissertation's rank: normalised distance to the others, plus the normalised count of those dominated."""

    def _do(self, problem: Problem, population: Population, *_: Any, n_survive: int, **__: Any) -> Population:
        values = population.get("F")
        scores = [dominance(values).sum(axis=1)]
        if values.shape[1] > 1:  # with one criterion, distance would reward the worst
            scores.append(cdist(normalised(values), normalised(values)).sum(axis=1))
        rank = np.argsort(np.argsort(-normalised(np.column_stack(scores)).sum(axis=1), kind="stable"))
        population.set("rank", rank, "crowding", np.zeros(rank.size))
        return population[np.argsort(rank)[:n_survive]]


def _winners(population: Population, pairs: np.ndarray, **_: Any) -> np.ndarray:
    def standing(position: int) -> tuple[float, float]:
        each = population[position]
        return (each.get("rank"), -each.get("crowding")) if each.feas else (np.inf, 0)

    return np.array([[min(pair, key=standing)] for pair in pairs])


class _Mating(InfillCriterion):
    def __init__(self, breeder: Breeder, generator: np.random.Generator) -> None:
        super().__init__()
        self._breeder, self._random, self._selection = breeder, generator, TournamentSelection(func_comp=_winners)

    def do(self, problem: _Designs, population: Population, count: int, **_: Any) -> Population:
        children: dict[tuple[int, ...], Design] = {}
        for _try in range(MAX_TRIES):
            for mother, father in self._selection.do(problem, population, count, 2, random_state=self._random):
                child = self._breeder.child(mother.X, father.X)
                if len(children) < count and tuple(child.tolist()) not in problem.seen:
                    children[tuple(child.tolist())] = child
            if len(children) == count:
                break
        return Population.new(X=np.array(list(children.values()))) if children else Population.empty()


def _spread(values: np.ndarray, count: int) -> list[int]:
    """The best row in each column, and then always the row farthest from those taken; in order."""
    points = normalised(values)
    taken = set(values.argmin(axis=0).tolist())
    distance = cdist(points, points[list(taken)]).min(axis=1)
    for _ in range(count - len(taken)):
        taken.add(farthest := int(distance.argmax()))
        distance = np.minimum(distance, cdist(points, points[[farthest]])[:, 0])
    return sorted(taken)


@dataclass(frozen=True)
class Evolved:
    designs: list[Design]  # those that no other design seen dominates, cheapest first
    seen: int
    least_costs: list[float]  # so far, after each generation
    cut_short: bool


def evolve(study: DfactsStudy, clock: Clock, engine: Engine) -> Evolved:
    options, generator = study.options, np.random.default_rng(study.options.seed)
    breeder = (Breeder if options.operators == "dissertation" else ResizingBreeder)(study, generator)
    problem, as_printed = _Designs(study, clock, engine), options.survival == "dissertation"
    first = np.array([np.zeros(problem.n_var, dtype=int), *(breeder.draw() for _ in range(options.population - 1))])
    algorithm = GeneticAlgorithm(
        pop_size=options.population,
        sampling=first,
        mating=_Mating(breeder, generator),
        survival=_DistanceAndDominance() if as_printed else RankAndCrowding(),
        advance_after_initial_infill=True,
    )
    algorithm.setup(problem, termination=NoTermination(), seed=options.seed, copy_algorithm=False)
    cut_short, least_costs = False, []
    for generation in range(options.generations):
        state = f"generation {generation + 1} of {options.generations}, {len(problem.seen):,} designs seen"
        logger.info("Evolving: %s", state, extra={"progress": (generation, options.generations)})
        if (children := algorithm.ask()) is None:
            break  # every design within reach has been seen
        problem.rounds = options.generations - generation
        algorithm.evaluator.eval(problem, children)
        if as_printed and generation:
            algorithm.pop = algorithm.pop[
                : max(round(ELITISM * options.population), options.population - len(children))
            ]
        algorithm.tell(children)
        least_costs.append(min((each[0] for each in problem.seen.values() if each is not None), default=np.nan))
        if cut_short := clock.interrupted or clock.elapsed > (1 - PROOF_SHARE) * clock.time_limit:
            break
    feasible = sorted(
        ((values, key) for key, values in problem.seen.items() if values is not None), key=lambda pair: pair[0][0]
    )
    objectives = np.array([values[problem.columns] for values, _ in feasible])
    kept = non_dominated(objectives)
    if len(kept) > options.front_size:
        kept = [kept[position] for position in _spread(objectives[kept], options.front_size)]
    return Evolved([np.array(feasible[position][1]) for position in kept], len(problem.seen), least_costs, cut_short)
