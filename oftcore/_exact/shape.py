"""The properties of a network by which the solver is chosen. Each is measured only if it is asked for."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from oftcore._solvers.neighbourhoods import is_mesh, is_shallow, is_two_way_mesh
from oftcore._solvers.network import LARGE, Network, sample

# A graph is dense if most edges have an end of this degree. On sparser ones, bids have too far to go.
_DENSE = 24
# It is nearly complete if that end is joined to this share of all nodes.
_NEARLY_COMPLETE = 0.05
# With a supply or demand at this share of the nodes, much of the graph carries flow.
_BUSY = 0.05
# If those have more than these few different amounts, each node's would take many paths.
_FEW_AMOUNTS = 8
# A Newton step costs by the edge, and a pivot by the root of the nodes. So the network simplex is quicker on
# a mesh whose side is under this many times its degree.
_NARROW = 10
# It is usually quicker on a wider mesh too, up to this many nodes.
_MODEST_NODES = 30_000
# It is quicker than sweeps where the degree is over this many times the root of the nodes.
_VERY_DENSE = 2
# Paths are long, as in a timetable, if this share of the nodes has only one edge out, or only one in.
_CHAINED = 0.75
# The share of edges of no cost that makes most paths tie, and that which does where the costs are few.
_MOSTLY_FREE, _SOME_FREE = 0.6, 0.25
# A supply overflows if it is this many times what its node's edges would typically carry. Sweeps then have
# too far to go, if the total would fill this many edges a node.
_OVERFLOW, _FLOOD = 5, 0.01


@dataclass
class Shape:
    network: Network
    entropic_stage: str  # the option

    @property
    def forced(self) -> bool:
        """The user asked for Sinkhorn sweeps, so no property that leads elsewhere holds."""
        return self.entropic_stage == "always"

    @property
    def large(self) -> bool:
        return not self.forced and self.network.edges >= LARGE

    @property
    def entropic(self) -> bool:
        """An entropic stage is allowed, and would repay its set-up."""
        return self.large and self.entropic_stage == "auto"

    @property
    def nearly_free(self) -> bool:
        """At most one edge costs anything."""
        return not self.forced and self._free_share > 0.5 and int(np.count_nonzero(self.network.cost)) <= 1

    @cached_property
    def dense_and_shallow(self) -> bool:
        if not self._shallow:
            return False
        (leaving, entering), network = self.network.degrees, self.network
        ends = leaving[sample(network.source)], entering[sample(network.target)]
        degree = float(np.median(np.maximum(*ends)))
        if degree < _DENSE:
            return False
        if degree >= _NEARLY_COMPLETE * network.nodes:
            return True
        # Where edges are few and lead anywhere, sweeps are quicker than bids, except in plain assignment.
        return (np.median(np.minimum(*ends)) >= _DENSE and network.even_amounts) or self._two_way_mesh

    @property
    def busy_ties(self) -> bool:
        return self._terminal_share >= _BUSY and self.network.few_costs

    @property
    def tied(self) -> bool:
        """Many paths cost the same, and they cost few different amounts."""
        if not self.large:
            return False
        enough = _SOME_FREE if self.network.few_costs else _MOSTLY_FREE
        return self._free_share >= enough or (self.busy_ties and not self.mesh)

    @property
    def flooded(self) -> bool:
        """Most supply starts or ends at nodes that it overflows, and it fills a good part of the graph."""
        network = self.network
        if network.total_supply < _FLOOD * network.typical_capacity * network.nodes:
            return False
        amounts = np.abs(network.supply)
        overflows = amounts > _OVERFLOW * network.typical_capacity * np.maximum(*network.degrees)
        return bool(amounts[overflows].sum(dtype=np.float64) >= 0.5 * network.total_supply)

    @property
    def busy_uneven(self) -> bool:
        """Many nodes have a supply or demand of their own size."""
        return self._terminal_share >= _BUSY and len(np.unique(sample(self.network.supply))) > _FEW_AMOUNTS

    @cached_property
    def mesh(self) -> bool:
        if self.forced or self.dense_and_shallow:
            return False
        return self._two_way_mesh if self._shallow else is_mesh(self.network)

    @property
    def large_mesh(self) -> bool:
        return self.large and self.mesh

    @property
    def suits_pivots(self) -> bool:
        """A mesh on which the network simplex is likely to be done before the Newton steps."""
        network, side = self.network, math.sqrt(self.network.nodes)
        if not self.mesh:
            return False
        if side > _NARROW * network.edges / network.nodes:
            return network.nodes < _MODEST_NODES
        # Edges that fill as the supply crosses the mesh take a pivot each, and many more as they empty again.
        return network.total_supply / side <= network.typical_capacity

    @property
    def suits_sweeps(self) -> bool:
        """Paths are short, and it is not so dense that the simplex is done before the first sweeps."""
        network = self.network
        if self.mesh or (self._shallow and self._two_way_mesh):
            return False
        chained = max(np.mean(sample(degree) == 1) for degree in network.degrees) >= _CHAINED
        return not chained and network.edges / network.nodes < _VERY_DENSE * math.sqrt(network.nodes)

    @cached_property
    def _shallow(self) -> bool:
        return self.large and is_shallow(self.network)

    @cached_property
    def _two_way_mesh(self) -> bool:
        return is_two_way_mesh(self.network)

    @cached_property
    def _free_share(self) -> float:
        return float(np.mean(sample(self.network.cost) == 0))

    @cached_property
    def _terminal_share(self) -> float:
        return int(np.count_nonzero(self.network.supply)) / self.network.nodes
