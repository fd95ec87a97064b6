"""Moved to `oftcore._setup.ahead`."""

from oftcore._setup.ahead import compile_ahead  # noqa: F401
