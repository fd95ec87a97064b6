"""The exact answer to a small problem, in fractions: cycle cancelling, with no code of the product's."""

import math
from fractions import Fraction

INF = math.inf


def exact(value):
    value = value.item() if hasattr(value, "item") else value
    return value if abs(value) == INF else Fraction(value)


def limit(column, place, problem):
    """A capacity, where a stand-in for none is `inf`."""
    if column is None:
        return INF
    amounts = [*problem.supply, *([] if problem.lower is None else problem.lower)]
    volume = sum(abs(float(amount)) for amount in amounts if abs(amount) < INF)
    none = (
        column[place] == 2**63 - 1 if column.dtype.kind == "i" else column[place] >= max(2.0**63, 2 * volume)
    )
    return INF if none else exact(column[place])


def edges_of(problem):
    """(source, target, cost, lower, capacity) of the directed edges that may carry flow."""
    edges = []
    for edge in range(problem.edges):
        ends, cost = (int(problem.source[edge]), int(problem.target[edge])), exact(problem.cost[edge])
        bounds = (
            0 if problem.lower is None else exact(problem.lower[edge]),
            limit(problem.capacity, edge, problem),
        )
        if cost < INF:
            edges += [(*way, cost, *bounds) for way in (ends, ends[::-1])[: 1 + problem.undirected]]
    return edges


def supply_ranges(problem, unbalanced=False, max_flow=False, supply_type="eq", amount=None):
    """By node, the least and the most net outflow."""
    supplies = [exact(supply) for supply in problem.supply]
    if unbalanced or max_flow or amount is not None:
        return [(min(supply, 0), max(supply, 0)) for supply in supplies]
    return [(-INF if supply_type == "leq" else s, INF if supply_type == "geq" else s) for s in supplies]


def optimum(problem, ranges, shipped=None, node_leeway=None, cost_leeway=0):
    """(status, objective, total shipped), where each node's net outflow lies in its range.

    `shipped` is the total, "most" for as much as can be, or `None` for any.
    """
    nodes = problem.nodes
    source, sink = 2 * nodes, 2 * nodes + 1
    # Node i is entered at `nodes + i`, and left at `i`.
    arcs = [
        (tail, nodes + head, cost + abs(cost) * cost_leeway, lower, capacity)
        for tail, head, cost, lower, capacity in edges_of(problem)
    ]
    for node, (least, most) in enumerate(ranges):
        capacity = limit(problem.node_capacity, node, problem)
        capacity = capacity + node_leeway[node] if node_leeway and capacity < INF else capacity
        arcs.append((nodes + node, node, 0, -INF, capacity))
        arcs.append((source, nodes + node, 0, max(least, 0), max(most, 0)))
        arcs.append((node, sink, 0, max(-most, 0), max(-least, 0)))
    if shipped == "most":
        free = [(tail, head, 0, lower, capacity) for tail, head, _, lower, capacity in arcs]
        status, flow = _circulation([*free, (sink, source, -1, 0, INF)])
        if status != "optimal":
            return status, None, None
        shipped = flow[-1]
    status, flow = _circulation(
        [*arcs, (sink, source, 0, *((0, INF) if shipped is None else (shipped,) * 2))]
    )
    if status != "optimal":
        return status, None, None
    return status, sum(arc[2] * amount for arc, amount in zip(arcs, flow, strict=False)), flow[-1]


def _circulation(arcs):
    """(status, flow) of the cheapest circulation. Sums are of integers, in units that divide all the data."""
    unit = math.lcm(*(Fraction(bound).denominator for arc in arcs for bound in arc[3:] if abs(bound) < INF))
    cost_unit = math.lcm(*(Fraction(arc[2]).denominator for arc in arcs))
    finite = sum(abs(bound) for arc in arcs for bound in arc[3:] if abs(bound) < INF)
    endless = 4 * (int(finite * unit) + 1)

    def whole(bound):
        return int(bound * unit) if abs(bound) < INF else (endless if bound > 0 else -endless)

    # Start nearest to 0, and make up the imbalance through a root, by arcs that cost more than any path.
    costs = [int(arc[2] * cost_unit) for arc in arcs]
    ends, bounds = [arc[:2] for arc in arcs], [(whole(arc[3]), whole(arc[4])) for arc in arcs]
    flow = [min(max(0, lower), capacity) for lower, capacity in bounds]
    root, penalty = 1 + max(map(max, ends)), 1 + sum(map(abs, costs))
    excess = [0] * root
    for (tail, head), amount in zip(ends, flow, strict=True):
        excess[tail] -= amount
        excess[head] += amount
    for node, amount in enumerate(excess):
        if amount:
            ends.append((node, root) if amount > 0 else (root, node))
            costs, bounds, flow = [*costs, penalty], [*bounds, (0, abs(amount))], [*flow, abs(amount)]

    _cancel_cycles(root + 1, ends, costs, bounds, flow)
    if any(flow[len(arcs) :]):
        return "infeasible", None
    unlimited = [
        (*ends[at][::way], way * costs[at])
        for at, arc in enumerate(arcs)
        for way, bound in ((1, arc[4]), (-1, arc[3]))
        if abs(bound) == INF
    ]
    if _negative_cycle(root + 1, unlimited):
        return "unbounded", None
    return "optimal", [Fraction(amount, unit) for amount in flow[: len(arcs)]]


def _cancel_cycles(nodes, ends, costs, bounds, flow):
    """Wide cycles first, since narrow ones could take for ever."""
    while True:
        residual = [
            (*ends[at][::way], way * costs[at], room, at, way)
            for at, (lower, capacity) in enumerate(bounds)
            for way, room in ((1, capacity - flow[at]), (-1, flow[at] - lower))
            if room
        ]
        cycle = _negative_cycle(nodes, residual)
        if not cycle:
            return
        while cycle:
            widest, amount = cycle, min(arc[3] for arc in cycle)
            cycle = _negative_cycle(nodes, [arc for arc in residual if arc[3] > 2 * amount])
        for *_, at, way in widest:
            flow[at] += way * amount


def _negative_cycle(nodes, arcs):
    distance, parent = [0] * nodes, [None] * nodes
    for _ in range(nodes + 1):
        last = None
        for arc in arcs:
            if distance[arc[0]] + arc[2] < distance[arc[1]]:
                distance[arc[1]], parent[arc[1]], last = distance[arc[0]] + arc[2], arc, arc[1]
        if last is None:
            return None
    for _ in range(nodes):
        last = parent[last][0]
    cycle = [parent[last]]
    while cycle[-1][0] != last:
        cycle.append(parent[cycle[-1][0]])
    return cycle
