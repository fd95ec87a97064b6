"""Seeded, always feasible instances in the three families of the paper. See docs/generators.md."""

from oftcore._generators.generated import Generated
from oftcore._generators.netgen import netgen
from oftcore._generators.uniform import uniform
from oftcore._generators.vision import vision

__all__ = ["Generated", "netgen", "uniform", "vision"]
