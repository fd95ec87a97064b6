"""Moved to `oftcore._setup.self_test`."""

from oftcore._setup.self_test import compare_with_cpu  # noqa: F401
