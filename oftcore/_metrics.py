"""The metrics of a `PointProblem`, each reduced to one of four forms."""

# The mean radius of the Earth, in kilometres.
EARTH_RADIUS = 6371.0088

# The cost of a pair, given the difference d of its two embedded points: |d|^2, |d|, the sum of the magnitudes
# of d's entries, or the great-circle distance on the Earth whose chord on the unit sphere is |d|.
SQUARED, LENGTH, BLOCKS, ARC = range(4)

FORMS = {
    "sqeuclidean": SQUARED,
    "euclidean": LENGTH,
    "cityblock": BLOCKS,
    "cosine": SQUARED,
    "haversine": ARC,
}
