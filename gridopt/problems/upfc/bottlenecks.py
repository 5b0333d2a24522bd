"""The overloads that no flow controller can relieve."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from gridopt.network import topology
from gridopt.powerflow.circuit import SLACK
from gridopt.problems.upfc.designs import AcGrid


def unrelievable(grid: AcGrid) -> np.ndarray:
    """Overloaded lines that are the only way to an area, or one of several that together cannot carry its active power.

    Power can take any way between the slacks, so they count as one bus. Voltages and losses are those without devices.
    """
    circuit, voltage = grid.circuit, grid.base.voltage
    buses, slacks = voltage.size, np.flatnonzero(circuit.kind == SLACK)
    node = np.where(circuit.kind == SLACK, slacks[0], np.arange(buses))
    start, end = node[circuit.start], node[circuit.end]
    powers = circuit.powers(circuit.currents(circuit.two_ports(), voltage), voltage).real
    flow = (powers[0] - powers[1]) / 2
    surplus = np.bincount(start, flow, buses) - np.bincount(end, flow, buses)
    ample = np.abs(flow).sum() + 1
    capacity = np.minimum(grid.rating * np.abs(voltage[circuit.at_port[:2]]).max(axis=0), ample)
    source, sink, every = np.full(buses, buses), np.full(buses, buses + 1), np.arange(buses)
    edges = np.concatenate([start, end, source, every]), np.concatenate([end, start, every, sink])
    amounts = np.concatenate([capacity, capacity, surplus.clip(min=0), (-surplus).clip(min=0)])
    graph = sparse.csr_array(((amounts * 1e8 / ample).round().astype(np.int32), edges), shape=(buses + 2,) * 2)
    residual = graph - maximum_flow(graph, buses, buses + 1).flow
    # Rounding leaves a little of some surplus unsent, which says nothing.
    stranded = np.isin(np.arange(buses), breadth_first_order(residual > buses, buses, return_predecessors=False))
    return (grid.base_loading > 1) & (
        (stranded[start] != stranded[end]) | (topology.cycle_groups(buses, start, end) == 0)
    )
