"""Small seeded problems over all ranges of numbers and all options."""

import numpy as np

from oftcore import Problem
from tests import rational
from tests.rational import INF

TOP = 2**63 - 1
MODES = (
    [{}] * 4 + [{"unbalanced": True}, {"max_flow": True}] * 2 + [{"supply_type": s} for s in ("geq", "leq")]
)
AMOUNTS = {
    "small": lambda random, n: random.integers(0, 9, n).astype(object),
    "past 2^53": lambda random, n: _integers(random, n, [4, 54, 58]),
    "top of int64": lambda random, n: _integers(random, n, [4, 61, 62, 63]),
    "tenths": lambda random, n: random.integers(0, 30, n) * 0.1,
    "uniform": lambda random, n: random.random(n) * 10.0 ** random.integers(-12, 13),
    "wide": lambda random, n: 10.0 ** random.uniform(-10, 12, n),
    "tails": lambda random, n: np.exp(-(random.uniform(0, 27.3, n) ** 2) * (random.random(n) < 0.7)) / 3,
    "float32": lambda random, n: random.random(n) + 0.01,
}
COSTS = {
    "small": lambda random, n: random.integers(0, 10, n),
    "top of int64": lambda random, n: _integers(random, n, [3, 55, 62, 63]).astype(np.int64),
    "uniform": lambda random, n: random.random(n) * 10.0 ** random.integers(-12, 13),
    "tenths": lambda random, n: random.integers(0, 10, n) * 0.1,
    "wide": lambda random, n: 10.0 ** random.uniform(-15, 18, n),
    "big-M": lambda random, n: np.where(random.random(n) < 0.25, 1e30, random.integers(0, 30, n) / 4),
    "inf": lambda random, n: np.where(random.random(n) < 0.25, INF, random.integers(0, 30, n)),
}


def _integers(random, count, bits):
    """Just under powers of two, or anywhere below them."""
    tops = [2 ** int(bit) - 1 for bit in random.choice(bits, count)]
    values = [
        top - int(random.integers(8) if random.random() < 0.6 else random.integers(top)) for top in tops
    ]
    return np.array(values, object)


def make(seed):
    """A problem and its options. It is built round a flow, so that most are feasible, many only just."""
    random = np.random.default_rng(seed)

    def chance(share, count=None):
        return random.random(count) < share

    nodes, edges = int(random.integers(2, 8)), int(random.integers(1, 13))
    source, target = random.integers(0, nodes, (2, edges))
    kind, options = random.choice(list(AMOUNTS)), dict(MODES[random.integers(len(MODES))])
    flow = AMOUNTS[kind](random, edges) * chance(0.6, edges)
    whole, undirected = flow.dtype == object, chance(0.1)

    def spare(count):
        return AMOUNTS[kind](random, count) * chance(0.6, count)

    cost = COSTS[random.choice(list(COSTS))](random, edges)
    if not undirected and chance(0.35):
        cost = np.where(chance(0.35, edges) & (cost < 1e30), -cost, cost)
    flow[cost == INF] = 0
    capacity, lower, node_capacity = flow + spare(edges), None, None
    if not undirected and chance(0.3):
        flow = np.where(chance(0.15, edges), -flow, flow)
        lower = np.where(chance(0.5, edges), flow - spare(edges), np.minimum(flow, 0))
        lower[cost == INF] = 0
    out, into = np.zeros((2, nodes), flow.dtype)
    np.add.at(out, source, flow)
    np.add.at(into, target, flow)
    supply, moving = np.zeros(nodes, flow.dtype), source != target
    np.add.at(supply, source[moving], flow[moving])
    np.add.at(supply, target[moving], -flow[moving])
    if chance(0.25):
        node_capacity = np.maximum(np.maximum(out, into), 0) + spare(nodes)
    if chance(0.2):
        moved = AMOUNTS[kind](random, 1)[0] if chance(0.5) or not whole else 1
        np.add.at(supply, random.integers(0, nodes, 2), np.array([moved, -moved], supply.dtype))
    if chance(0.6 if options else 0.05):
        supply += spare(nodes) * {"geq": -1, "leq": 1}.get(options.get("supply_type"), random.choice([-1, 1]))

    def stored(column):
        if column is None or whole:
            return column if column is None else np.clip(column, -TOP, TOP).astype(np.int64)
        return np.where(chance(0.7, len(column)), np.float32(column), column) if kind == "float32" else column

    supply, capacity, lower, node_capacity = map(stored, (supply, capacity, lower, node_capacity))
    lower = None if lower is None else np.minimum(lower, capacity)
    floats = kind not in ("past 2^53", "top of int64")
    if chance(0.5):
        stand_in = random.choice([INF, 1e20, 1e15, 1e9]) if floats else TOP
        capacity = np.where(chance(0.5, edges) & (capacity < stand_in), stand_in, capacity)
    if node_capacity is not None:
        node_capacity = np.where(chance(0.5, nodes), INF if floats else TOP, node_capacity)
    if floats and ("unbalanced" in options or "max_flow" in options) and chance(0.5):
        sign = np.sign(supply) * (chance(0.7, nodes))
        sign *= 1 if "max_flow" in options else sign == random.choice([-1, 1])
        supply = np.where(sign != 0, np.copysign(random.choice([INF, 1e20, 1e15, 1e200]), sign), supply)
    if chance(0.1):
        options["entropic_stage"] = "always"
    capacity = None if chance(0.15) else capacity
    problem = Problem(source, target, cost, supply, capacity, lower, node_capacity, undirected=undirected)
    if seed % 11 in (5, 7) and "supply_type" not in options:
        options = {name: value for name, value in options.items() if name == "entropic_stage"}
        options["amount"] = _amount(random, problem, np.maximum(out - into, 0).sum(), kind)
    return problem, options, kind


def _amount(random, problem, planted, kind):
    """A total to ship: at, next to or below what the planted flow ships, or what any flow can."""
    status, _, most = rational.optimum(
        problem.replace(cost=np.where(problem.cost < INF, 0, INF)),
        rational.supply_ranges(problem, max_flow=True),
        "most",
    )
    base = most if status == "optimal" and most < 1e19 and random.random() < 0.6 else planted
    if kind in ("small", "past 2^53", "top of int64"):
        base = int(base)
        halves = [base / 2 + 0.25, base + 0.5] if kind == "small" else []
        choices = [base, base, base + 1, max(base - 1, 0), base // 2, base // 7, *halves]
        return choices[random.integers(len(choices))]
    return float(base) * random.choice([1, 1, 1 + 2.0**-50, 1 + 1e-3, 1 - 1e-3, random.random(), 1e-9, 0])
