"""Judge an answer by the exact rational reference."""

from fractions import Fraction

import numpy as np

from tests import rational
from tests.rational import INF, exact


class Judge:
    """What is right for one problem.

    Whole numbers have one answer. Fractional data stands for any data within its rounding, so a flow is
    right if it nearly keeps the constraints, and is optimal for the supplies that it does meet.
    """

    def __init__(self, problem, options, kind):
        self.problem = problem
        self.mode = {name: value for name, value in options.items() if name != "entropic_stage"}
        self.ranges = rational.supply_ranges(problem, **self.mode)
        columns = [problem.supply, problem.capacity, problem.lower, problem.node_capacity]
        self.whole = kind in ("small", "past 2^53", "top of int64") and all(
            column is None or (column == np.floor(column)).all() for column in columns
        )
        self.amount = exact(options["amount"]) if "amount" in options else None
        self.whole = self.whole and (self.amount or 0) % 1 == 0
        self.whole_costs = (problem.cost == np.floor(problem.cost)).all() and not (problem.cost == 1e30).any()
        # A difference of float64 values, too, may have so few digits that it looks like float32.
        digits = np.frexp(problem.supply[np.abs(problem.supply) < 1e9])[0] * 2**24
        coarse = kind == "float32" or ((digits % 1 == 0) & (digits % 128 != 0)).any()
        self.rounding = Fraction(1, 10**5 if coarse else 10**8)
        shipped = "most" if "max_flow" in self.mode else self.amount
        if "unbalanced" in self.mode:
            sides = [[abs(limits[end]) for limits in self.ranges] for end in (0, 1)]
            shipped = min(sum(side) for side in sides if INF not in side)
        self.status, self.objective, self.shipped = rational.optimum(problem, self.ranges, shipped)

    def fault(self, solution):
        """Why the solution is wrong, or `None`."""
        if solution.status in ("infeasible", "unbounded"):
            rounded = solution.status == "unbounded" and self.status == "infeasible" and not self.whole
            return None if solution.status == self.status or rounded else f"it is {self.status}"
        if solution.status not in ("optimal", "feasible"):
            return solution.message
        flow = [exact(amount) for amount in solution.flow]
        problem = self.problem
        for edge, amount in enumerate(flow):
            lower = 0 if problem.lower is None else exact(problem.lower[edge])
            size = abs(amount) if problem.undirected else amount
            capacity = rational.limit(problem.capacity, edge, problem)
            if solution.flow.dtype.kind == "f" and size and float(size) in (float(lower), float(capacity)):
                # The nearest float stands for a bound that float64 cannot hold.
                size = min(max(size, lower), capacity)
                flow[edge] = -size if problem.undirected and amount < 0 else size
            if amount if problem.cost[edge] == INF else not lower <= size <= capacity:
                return f"edge {edge} is outside its bounds"
        terms = [
            exact(cost) * (abs(amount) if problem.undirected else amount)
            for cost, amount in zip(problem.cost, flow, strict=True)
            if amount
        ]
        if abs(exact(solution.objective) - sum(terms)) > sum(map(abs, terms)) / 10**11 + Fraction(1, 10**320):
            return "the objective is not that of the flow"
        if self.whole and (solution.flow.dtype.kind == "i" or max(map(abs, flow)) < 2**63):
            return self._whole_fault(solution, flow, sum(terms))
        return self._fractional_fault(solution, flow, terms)

    def _node_sums(self, flow):
        out, into = [0] * self.problem.nodes, [0] * self.problem.nodes
        for tail, head, amount in zip(self.problem.source, self.problem.target, flow, strict=True):
            if self.problem.undirected and amount < 0:
                tail, head, amount = head, tail, -amount
            out[tail] += amount
            into[head] += amount
        net = [one - other for one, other in zip(out, into, strict=True)]
        limits = [rational.limit(self.problem.node_capacity, node, self.problem) for node in range(len(net))]
        over = [
            0 if most == INF else max(0, max(pair) - most)
            for *pair, most in zip(out, into, limits, strict=True)
        ]
        off = [
            (least - amount if amount < least else amount - most if amount > most else 0)
            for amount, (least, most) in zip(net, self.ranges, strict=True)
        ]
        return net, off, over

    def _whole_fault(self, solution, flow, spent):
        net, off, over = self._node_sums(flow)
        if self.status != "optimal" and (self.whole_costs or self.status == "infeasible"):
            return f"it is {self.status}"
        if any(off) or any(over):
            return "a node is out of balance or over its capacity"
        shipped = sum(max(amount, 0) for amount in net)
        if (
            self.status == "optimal"
            and self.mode.keys() & {"max_flow", "unbalanced", "amount"}
            and shipped != self.shipped
        ):
            return f"{self.shipped} can be shipped"
        if solution.shipped not in (None, shipped):
            return f"{shipped} is shipped"
        if self.whole_costs:
            right = spent == self.objective and solution.status == "optimal"
            return None if right else f"the optimum is {self.objective}, not {spent} ({solution.status})"
        return self._fractional_fault(
            solution, flow, [exact(c) * a for c, a in zip(self.problem.cost, flow, strict=True) if a]
        )

    def _fractional_fault(self, solution, flow, terms):
        problem = self.problem
        net, off, over = self._node_sums(flow)
        # The flow that is needed: what is shipped, what bounds force, and what a cheapest flow circulates.
        _, best, _ = found = rational.optimum(problem, [(n, n) for n in net], None, over, Fraction(1, 2**45))
        if found[0] != "optimal":
            return f"for the supplies that it meets, it is {found[0]}"
        shipped = sum(max(amount, 0) for amount in net)
        through = [0] * problem.nodes
        for tail, head, amount in zip(problem.source, problem.target, flow, strict=True):
            for end in (tail, head) if tail != head else ():
                through[end] += abs(amount)
        if not (problem.cost < 0).any() and problem.lower is None:
            through = [min(amount, 2 * shipped) for amount in through]
        for node, size in enumerate(through):
            capacity = rational.limit(problem.node_capacity, node, problem)
            allowed = size * (self.rounding if size > sum(through) / 10**8 else Fraction(1, 10**4))
            # A small node may also be off by the rounding of the whole, which finite offers may raise.
            offers = sum(abs(exact(supply)) for supply in problem.supply if abs(supply) < INF)
            whole = 2 * sum(through) / 2**50 + (min(offers / 2**50, shipped / 2**32) if self.mode else 0)
            allowed = max(allowed, min(size / 10**4, whole))
            if off[node] > allowed or (over[node] and over[node] > allowed + capacity * self.rounding):
                return f"node {node} is off by {float(max(off[node], over[node]))}"
        if self.amount is not None and abs(self.amount - shipped) > self.rounding * max(shipped, *through):
            return f"it ships {float(shipped)}"
        if self.status == "optimal" and self.mode.keys() & {"max_flow", "unbalanced", "amount"}:
            if self.shipped - shipped > self.rounding * max(shipped, *through):
                return f"{float(self.shipped)} can be shipped"
            # It must also come from the right nodes.
            ranges = [
                (min(least, n), max(most, n)) for n, (least, most) in zip(net, self.ranges, strict=True)
            ]
            if not any(off):
                best = min(best, rational.optimum(problem, ranges, shipped, over, Fraction(1, 2**45))[1])
        if self.status == "optimal" and not any(off) and not any(over):
            best = (
                min(best, self.objective) if shipped == self.shipped or "supply_type" in self.mode else best
            )
        spent = sum(map(abs, terms))
        claimed = exact(solution.objective if solution.status == "optimal" else solution.lower_bound)
        allowed = 4 * abs(best) / 10**9 + spent / 10**12 + Fraction(1, 10**300)
        if self.rounding > Fraction(1, 10**8):  # Float32 limits are met only to their rounding.
            allowed += self.rounding * spent
        if solution.lower_bound is None and (self.mode or problem.node_capacity is not None):
            # The checker takes a node that is at a limit but for rounding as being at it. Our own answers,
            # which have a lower bound, get no such allowance.
            allowed += max(through) * exact(np.abs(problem.cost[problem.cost < INF] * 1.0).sum()) / 2**39
        if solution.status == "feasible":
            allowed += abs(claimed) / 10**12
        if self.status == "optimal" and abs(claimed - self.objective) <= abs(self.objective) / 10**9:
            return None
        if self.status == "optimal" and solution.status == "feasible" and claimed <= self.objective:
            return None
        return None if claimed - best <= allowed else f"{float(best)} can be reached, not {float(claimed)}"
