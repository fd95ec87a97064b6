"""The proof of many small optima at once, by weak duality. It shares no code with their solver.

It takes O(nodes + edges) time a member. One that fails is not wrong for certain: `solve` then takes it.
"""

import numpy as np

from oftcore._arrays import F64, U32, UNLIMITED, Bools
from oftcore._kernels.source import compiled

# The relative gap, and where costs cancel the share of `sum(abs(cost * flow))`, as in `solve`.
_GAP, _CANCELLED_GAP = 1e-9, 2.0**-46
# A node may be out of balance by these shares of the flow through it, and of the total supply.
_OF_THROUGHPUT, _OF_TOTAL = 2.0**-40, 2.0**-50
# A flow within that tolerance, or within `_ROUNDINGS` roundings of the total supply, may be due to rounding.
# Together such flows may cost `_MAGNIFIED` roundings of the objective, and at most `_MOST_SHARE` of it.
_ROUNDINGS, _MAGNIFIED, _MOST_SHARE = 8, 2.0**10, 2.0**-10


@compiled
def check_members(
    source: U32,
    target: U32,
    costs: F64,
    supplies: F64,
    capacities: F64,
    flows: F64,
    potentials: F64,
    precision: float,
    objectives: F64,
    proven: Bools,
) -> None:
    """Clear `proven` for each member that is not shown to be optimal, and give the others' `objectives`.

    The arrays hold one member after another. `precision` is the relative rounding of the supplies.
    """
    edges, nodes = len(source), len(supplies) // len(proven)
    excess, throughput = np.empty(nodes), np.empty(nodes)
    for member in range(len(proven)):
        if not proven[member]:
            continue
        by_edge, by_node = (
            slice(member * edges, (member + 1) * edges),
            slice(member * nodes, (member + 1) * nodes),
        )
        cost, capacity, flow = costs[by_edge], capacities[by_edge], flows[by_edge]
        supply, potential = supplies[by_node], potentials[by_node]
        shipped = 0.0
        for node in range(nodes):
            excess[node], throughput[node] = supply[node], 0.0
            shipped += max(supply[node], 0.0)
        # By flow decomposition, some optimum puts no more than this on any edge.
        most_flow = shipped
        for edge in range(edges):
            most_flow += capacity[edge] if cost[edge] < 0 else 0.0

        feasible, objective, magnitude, slack, cost_of_rounding = True, 0.0, 0.0, 0.0, 0.0
        for edge in range(edges):
            amount, tail, head = flow[edge], source[edge], target[edge]
            reduced_cost = cost[edge] - (potential[tail] - potential[head])
            if not reduced_cost >= 0:
                slack -= reduced_cost * max(min(capacity[edge], most_flow) - amount, 0.0)
            if amount != 0:
                feasible &= 0 < amount <= capacity[edge] and amount < UNLIMITED  # `solve` sees no limit there
                objective += cost[edge] * amount
                magnitude += abs(cost[edge]) * amount
                slack += max(reduced_cost, 0.0) * amount
                if amount <= max(_ROUNDINGS * precision, _OF_THROUGHPUT) * shipped:
                    cost_of_rounding += abs(cost[edge]) * amount
                if tail != head:
                    excess[tail] -= amount
                    excess[head] += amount
                    throughput[tail] += min(amount, most_flow) / 2
                    throughput[head] += min(amount, most_flow) / 2
        # Shipping what a node has left over could change the objective by this much a unit.
        spread = potential.max() - potential.min()
        for node in range(nodes):
            feasible &= abs(excess[node]) <= _OF_THROUGHPUT * throughput[node] + _OF_TOTAL * shipped
            slack += spread * abs(excess[node])

        optimal = slack <= max(_GAP * abs(objective), _CANCELLED_GAP * magnitude) and magnitude < np.inf
        # Else the rounding of the supplies may have forced flow onto an edge whose cost is a huge penalty.
        stable = cost_of_rounding <= max(_GAP, min(_MAGNIFIED * precision, _MOST_SHARE)) * magnitude
        proven[member], objectives[member] = feasible and optimal and stable, objective
