"""The former place of `oftcore._newton.laplacian`."""

from oftcore._newton.laplacian import Laplacian, LaplacianSolver

__all__ = ["Laplacian", "LaplacianSolver"]
