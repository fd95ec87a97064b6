"""Vision-style graphs: the cut that separates an object from its background in a noisy 3-D scan."""

import math

import numpy as np

from oftcore._arrays import F32, I32, I64
from oftcore._generators.generated import Generated, require
from oftcore._generators.max_flow import max_flow
from oftcore._tables.checks import require_room

# As in the paper.
_MOST_CAPACITY = 100
_COST_TIMES_CAPACITY = (9000, 11_000)

# Intensities are in units of the difference at which a capacity has fallen to 61%.
# With this noise, capacities inside a region range from about 20 to 100.
_NOISE = 0.5
# With this step at the surface, a volume of the paper's size has about the paper's supply of 10,000.
_CONTRAST = 4.2
# The object's radius as a share of the volume's side, and how far its surface strays from a sphere.
_RADIUS = 0.3
_BUMPS = 0.15
# Seeds lie within the first, or beyond the second, of these multiples of the radius: well off the surface.
_OBJECT_SEEDS, _BACKGROUND_SEEDS = 0.5, 2.2
# The share of the voxels there that are seeds. It gives both terminals thousands of edges.
_SEEDED = 0.25


def vision(nodes: int, *, seed: int = 0) -> Generated:
    """A 3-D segmentation volume, whose supply is its maximum flow.

    Args:
        nodes: The number of nodes: a near-cube of `nodes - 2` voxels, then the source and the sink.
        seed: Equal seeds and sizes give equal problems.
    """
    require(nodes >= 4, f"nodes must be at least 4, not {nodes}")
    require_room(nodes, 6 * nodes)
    random = np.random.default_rng(seed)
    voxels = nodes - 2
    side = max(2, round(voxels ** (1 / 3)))
    depth = _depth(random, voxels, side)
    intensity = _CONTRAST * (depth < 1) + _NOISE * random.standard_normal(voxels, np.float32)

    # The two extreme voxels are seeds in any volume. A thin path between them keeps the supply above 0.
    order = np.argpartition(depth, [0, voxels - 1])
    seeded = random.random(voxels) < _SEEDED
    inside = np.union1d(np.flatnonzero(seeded & (depth < _OBJECT_SEEDS)), order[:1])
    outside = np.union1d(np.flatnonzero(seeded & (depth > _BACKGROUND_SEEDS)), order[-1:])
    outside = outside[outside != order[0]]
    source, target, capacity = _grid(intensity.astype(np.float32), side, order[0], order[-1])
    source = np.concatenate([source, np.full(len(inside), voxels), outside], dtype=np.int32)
    target = np.concatenate([target, inside, np.full(len(outside), voxels + 1)], dtype=np.int32)
    capacity = np.concatenate([capacity, np.full(len(inside) + len(outside), _MOST_CAPACITY)])

    supply = np.zeros(nodes, np.int64)
    supply[-2] = max_flow(source, target, capacity, nodes)
    supply[-1] = -supply[-2]
    cost = random.integers(*_COST_TIMES_CAPACITY, len(source), endpoint=True) // capacity
    return Generated(source, target, cost, supply, capacity, node_ids=np.arange(1, nodes + 1))


def _depth(random: np.random.Generator, voxels: int, side: int) -> F32:
    """Each voxel's distance from the object's centre, as a multiple of the object's bumpy radius there."""
    shape = (-(-voxels // side**2), side, side)
    centre = random.uniform(0.45, 0.55, 3)
    axes = np.ix_(
        *[((np.arange(n) + 0.5) / n - at).astype(np.float32) for n, at in zip(shape, centre, strict=True)]
    )
    waves = [np.sin(random.uniform(6, 14) * axis + random.uniform(0, 2 * math.pi)) for axis in axes]
    radius = _RADIUS * (1 + _BUMPS * (waves[0] * waves[1] + waves[1] * waves[2] + waves[2] * waves[0]))
    return (np.sqrt(axes[0] ** 2 + axes[1] ** 2 + axes[2] ** 2) / radius).ravel()[:voxels]


def _grid(intensity: F32, side: int, first: int, last: int) -> tuple[I32, I32, I64]:
    """The edges between voxels that share a face, by source, less those of capacity 0.

    The path from voxel `first` down to voxel 0, and from there to `last`, keeps a capacity of at least 1.
    """
    voxels = len(intensity)
    voxel = np.arange(voxels, dtype=np.int32)
    steps = np.array([1, side, side**2, -1, -side, -(side**2)], np.int32)
    capacity = np.zeros((voxels, 6), np.int8)
    for axis, step in enumerate(steps[:3]):
        difference = intensity[step:] - intensity[:-step]
        between = np.rint(_MOST_CAPACITY * np.exp(-(difference**2) / 2))
        for end in (first, last):
            way = np.arange(end - end % (step * side) if axis < 2 else 0, end - end % step, step)
            between[way] = np.maximum(between[way], 1)
        if axis < 2:
            between[voxel[:-step] // step % side == side - 1] = 0  # the far face of the volume
        capacity[:-step, axis] = capacity[step:, axis + 3] = between
    present = capacity > 0
    source = np.repeat(voxel, present.sum(1))
    return source, (voxel[:, None] + steps)[present], capacity[present].astype(np.int64)
