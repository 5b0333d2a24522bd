"""A search that is stopped, killed or spread over workers."""

import os
import signal

import numpy as np
import pytest
import xarray as xr
from distributed import Client

import gridopt
from gridopt.engine.cluster import local_client
from gridopt.investment import passes
from gridopt.io.checkpoints import Checkpoints, keeping_parts
from tests.grids import random_grid, use_small_models
from tests.study.test_cluster import assert_same

RATINGS = xr.DataArray(np.linspace(40, 70, 12)[:, None], coords={"time": range(12), "line": ["L0"]})
INVESTMENTS = [
    {"kind": "dynamic_rating", "ratings": RATINGS, "overnight_cost": 3e5, "lifetime": 1},
    {"kind": "uprating", "factor": 1.3, "overnight_cost": 3e5, "lifetime": 1},
    {"kind": "phase_shifter", "max_angle": 1, "overnight_cost": 2e5, "lifetime": 1},
]


def plan(**keys):
    network = gridopt.Network.from_frames(**random_grid(5, hours=12, quirks=False))
    return gridopt.planning(network, investments=INVESTMENTS, shedding_price=300, gap=1e-6, **keys)


@pytest.fixture(scope="module")
def best():
    return float(plan(method="milp").data.objective)


@pytest.mark.slow
@pytest.mark.guard
def test_ctrl_c_gives_the_best_plan_so_far_with_a_valid_bound(best, when_logged):
    when_logged("Benders iteration 2", lambda: signal.raise_signal(signal.SIGINT))
    data = plan().data
    assert (data.status, data.stopped_by) == ("feasible", "interrupt")
    assert data.bound < best <= data.objective + 1e-6 < data.objective_without_investments
    assert data.price.notnull().all()


def test_time_limit_that_is_over_at_once_gives_the_grid_as_it_is(best):
    data = plan(time_limit=1e-9).data
    assert (data.status, data.stopped_by, data.built.sum()) == ("feasible", "limit", 0)
    assert data.bound <= best


@pytest.mark.slow
@pytest.mark.guard
def test_killed_run_solves_no_pass_twice(best, tmp_path, monkeypatch):
    solved, run = [], passes.Passes.run

    def fragile(self, units, form, *more):
        if len(solved) == 4:
            solved.append("killed")
            raise SystemExit
        solved.append((units.tobytes(), form))
        return run(self, units, form, *more)

    monkeypatch.setattr(passes.Passes, "run", fragile)
    with keeping_parts(Checkpoints(tmp_path, "study")):
        with pytest.raises(SystemExit):
            plan()
        assert plan().data.objective == pytest.approx(best)
    assert not set(solved[:3]) & set(solved[5:])


@pytest.mark.slow
@pytest.mark.guard
def test_workers_give_the_same_plan_even_if_one_is_lost(when_logged, monkeypatch):
    use_small_models(monkeypatch, 40)
    with local_client(2) as own, Client(own.scheduler.address, security=own.security) as client:
        client.wait_for_workers(2)
        victim = min(client.run(os.getpid).values())
        when_logged("Benders iteration 2", lambda: os.kill(victim, signal.SIGKILL))
        spread = plan()
        assert victim not in client.run(os.getpid).values()
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 10
    assert_same(spread, plan(workers=1))
