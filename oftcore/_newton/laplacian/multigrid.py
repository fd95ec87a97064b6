"""Aggregation multigrid with a K-cycle, for graph Laplacians.

Each node follows its heaviest link, and the trees that result are the *aggregates*, which are the nodes of
the next level. So a light link is never hidden inside an aggregate while a heavier one leaves it, however far
apart the weights are. A cycle smooths with damped Jacobi before and after the coarse correction, which is
itself one or two iterations of conjugate gradients. For that K-cycle, see Napov and Notay, "An Efficient
Multigrid Method for Graph Laplacian Systems", 2016.

On a random graph the first coarse levels have fewer nodes, but hardly fewer links. Such a level is
*additive*: it keeps only its diagonal, and adds its Jacobi step to the coarser levels' correction.
"""

import numpy as np

from oftcore._devices.base import DeviceArray
from oftcore._devices.groups import Groups
from oftcore._kernels import laplacian as kernels
from oftcore._newton.laplacian.links import Links

# The launches of one iteration on a level cost as much as this many entries.
_LAUNCH_WORK = 20_000
# A level gets two iterations if it then costs at most this share of the level above, and has this many nodes.
_WORK_SHARE, _FEW_NODES = 0.65, 300
# Else it gets one cycle, whose correction is lengthened, since one that is constant on aggregates falls
# short.
_OVERCORRECTION = 1.3
# A level is additive if it has over this share of the finest level's links, and over this many.
_ADDITIVE_SHARE, _FEW_LINKS = 0.55, 2**15


class Coarsening:
    """The aggregates of one level, the links between them, and the coarsening of those in turn."""

    def __init__(self, links: Links, parent: DeviceArray) -> None:
        """`parent` is the node to which each node's heaviest link leads."""
        device, xp, nodes = links.device, links.device.xp, links.nodes
        self.aggregate, leads = xp.empty(nodes, np.uint32), xp.zeros(nodes, np.bool_)
        device.launch(kernels.find_leaders, nodes, parent, self.aggregate, leads, weight=4)
        rank = xp.cumsum(leads, dtype=np.uint32)
        device.launch(kernels.number_aggregates, nodes, rank, leads, self.aggregate)
        count = int(device.download(rank[-1:]).sum())
        self.links: Links | None = Links(device, links.low, links.high, self.aggregate, count)
        starts, order = device.group(self.aggregate, count + 1)
        self.members = Groups(device, starts[:-1], order)
        self.next: Coarsening | None = None


def add_coarse_levels(finest: "Level", earlier: Coarsening | None) -> Coarsening | None:
    """Build the hierarchy below `finest`. Returns its coarsening, for reuse.

    One with an additive level has dropped links that a reuse would need, and is not returned.
    """
    assert finest.links
    most_links = max(_ADDITIVE_SHARE * finest.links.count, _FEW_LINKS)
    level, volume, allowed_work = finest, finest.degree, _WORK_SHARE * _work(finest.links)
    reusable = coarsening = earlier or Coarsening(finest.links, finest.heaviest)
    is_whole = True
    while (links := coarsening.links) and links.count:
        weight, level.link_weight = links.edges_of.sum(level.link_weight), None
        volume = coarsening.members.sum(volume)
        twice = 2 * _work(links) <= allowed_work and links.nodes >= _FEW_NODES
        coarser = Level(links, weight, volume, iterates=twice)
        level.below, level = (coarsening, coarser), coarser
        if links.count > most_links and not twice:
            level.make_additive()
            coarsening.links, is_whole = None, False
        else:
            allowed_work *= _WORK_SHARE / (1 + twice)
        coarsening.next = coarsening.next or Coarsening(links, level.heaviest)
        coarsening = coarsening.next
    level.link_weight = None
    return reusable if is_whole else None


def _work(links: Links) -> int:
    return 2 * links.count + 3 * links.nodes + _LAUNCH_WORK


class Level:
    """One Laplacian of the hierarchy, and the state of its iteration."""

    def __init__(
        self, links: Links, weight: DeviceArray, volume: DeviceArray = None, iterates: bool = True
    ) -> None:
        """`volume` is each node's sum of the finest level's degrees. Unless it `iterates`, it only cycles."""
        self.links: Links | None = links
        self.link_weight = weight  # until the level below is built
        self.device, self.nodes, self._iterates = links.device, links.nodes, iterates
        device, xp = self.device, self.device.xp
        self._weight, self._inverse = xp.empty(len(links.link)), xp.empty(self.nodes)
        device.launch(kernels.gather_weights, len(links.link), links.link, weight, self._weight)
        # By node: the sum of its weights, and the node to which its heaviest link leads.
        self.degree: DeviceArray
        self.heaviest: DeviceArray
        self.degree, self.heaviest = links.rows.scan(links.neighbour, self._weight)
        volume = self.degree if volume is None else volume
        device.launch(kernels.invert_degrees, self.nodes, self.degree, volume, self._inverse)
        self.below: tuple[Coarsening, Level] | None = None

        # `x` has one more place, which stays 0, for the finer nodes that are in no aggregate.
        self.x, self.residual = xp.zeros(self.nodes + 1), xp.empty(self.nodes)
        self._scratch = xp.empty(links.rows.sums)
        if iterates:
            self._guess, self._direction = xp.empty(self.nodes), xp.empty(self.nodes)
            self._product = xp.empty(links.rows.sums)
        self._curvature: DeviceArray = None

    def make_additive(self) -> None:
        self.links = self._weight = None

    def begin(self, b: DeviceArray = None) -> None:
        """Start from `x = 0`. The right-hand side is `b`, or else is in `residual` already."""
        if b is not None:
            self.residual[:] = b
        self.x.fill(0)
        self.restart()

    def restart(self) -> None:
        """Forget the last direction."""
        self._curvature = None

    def iterate(self) -> tuple[DeviceArray, DeviceArray]:
        """One iteration of flexible conjugate gradients. Returns its step's slope and curvature."""
        if self._curvature is None:
            self._cycle(self._direction)
        else:
            self._cycle(self._guess)
            overlap = self.device.dot(self._guess, self._product[: self.nodes])
            self.device.launch(
                kernels.conjugate, self.nodes, overlap, self._curvature, self._guess, self._direction
            )
        return self._descend()

    def descend_along(self, direction: DeviceArray) -> None:
        """Take the best step along a direction that the caller knows."""
        self._direction[:] = direction
        self._descend()

    def _descend(self) -> tuple[DeviceArray, DeviceArray]:
        device, direction = self.device, self._direction
        product = self._multiply(direction, self._product)
        slope, self._curvature = device.dot(direction, self.residual), device.dot(direction, product)
        device.launch(
            kernels.descend, self.nodes, slope, self._curvature, direction, product, self.x, self.residual
        )
        return slope, self._curvature

    def _cycle(self, x: DeviceArray) -> None:
        """Set `x` to a rough solution for the present residual."""
        launch, nodes, residual = self.device.launch, self.nodes, self.residual
        launch(kernels.presmooth, nodes, self._inverse, residual, x)
        if self.below:
            (coarsening, coarser), left = self.below, residual
            if self.links:
                left = self._multiply(x, self._scratch)
                launch(kernels.subtract_from, nodes, residual, left)
            coarsening.members.sum(left, coarser.residual)
            if coarser._iterates:
                coarser.begin()
                coarser.iterate()
                coarser.iterate()
            else:
                coarser._cycle(coarser.x)
            length = _OVERCORRECTION if coarser.links and self.links and not coarser._iterates else 1.0
            launch(kernels.prolong, nodes, coarsening.aggregate, coarser.x, length, x)
        if self.links:
            launch(kernels.postsmooth, nodes, self._inverse, residual, self._multiply(x, self._scratch), x)

    def _multiply(self, x: DeviceArray, into: DeviceArray) -> DeviceArray:
        assert self.links
        self.links.rows.multiply(self.links.neighbour, self._weight, x, into)
        return into[: self.nodes]
