"""`exact` bounds each snapshot apart. From however poor a start, that must cut off nothing better."""

from dataclasses import replace

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import gridopt
from gridopt.algorithms.row_generation import Search
from gridopt.errors import InfeasibleError
from gridopt.operations import proof
from gridopt.operations.sfde import Directions
from tests.grids import random_commitment, seeds, tcsc


@pytest.mark.slow
@pytest.mark.parametrize("step", ["with_commitment", "among_cheaper"])
@given(seeds, st.sampled_from([1e-6, 1e-3]))
def test_bound_and_optimum_are_those_of_the_direct_milp(step, seed, gap):
    network, devices = gridopt.Network.from_frames(**random_commitment(seed, 4)), [tcsc(["L0", "L1", "L2", "L3"])]
    try:
        direct = gridopt.unit_commitment(network, devices=devices, method="big_m", gap=1e-7).data
    except InfeasibleError:
        assume(False)
    was_needed, run_step, first_stage = [], getattr(proof._SnapshotBounds, step), Directions.first_stage

    def watched(self, known):
        was_needed.append(not known.proves(gap))
        return run_step(self, known)

    def idle(self, base, relaxed):
        """The start is the operation without devices."""
        first = first_stage(self, base, relaxed)
        if not base:
            return first
        held = self._search.decisions(base, self.commitment) | {"direction": self.of(base, False)}
        return replace(first, incumbent=self._search.relaxation(held | {"reactance_insertion": 0.0}))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(proof, "NEAR", 0)
        patch.setattr(proof._SnapshotBounds, step, watched)
        if step == "among_cheaper":  # or it would seldom be needed
            patch.setattr(Search, "polished", lambda _, label, known, guide: known)
        patch.setattr(Directions, "first_stage", idle)
        patch.setattr(Directions, "enforce", lambda _, known: known)
        data = gridopt.unit_commitment(network, devices=devices, method="exact", gap=gap).data
    assume(any(was_needed))
    assert data.status == "optimal"
    assert data.bound <= direct.objective + 1e-6 * abs(direct.objective)
    assert data.objective == pytest.approx(float(direct.objective), rel=1.1 * gap + 1e-7)
