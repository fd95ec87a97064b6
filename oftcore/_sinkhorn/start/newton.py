"""The former place of `oftcore._newton.start`."""

from oftcore._newton.start import newton_start

__all__ = ["newton_start"]
