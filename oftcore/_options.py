"""The options of a solve, and their checks."""

import math
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, Literal

CHOICES = {
    "method": ("exact", "entropic", "paper"),
    "supply_type": ("eq", "geq", "leq"),
    "device": ("auto", "cpu", "gpu"),
    "entropic_stage": ("auto", "always", "never"),
}
_POSITIVE = ("epsilon", "tol", "virtual_flow", "time_limit")
_COUNTS = ("max_iterations", "threads")
_SWITCHES = ("unbalanced", "max_flow", "normalize", "keep_backflow", "history")


@dataclass(frozen=True, kw_only=True)
class Options:
    """A checked set of the options of `solve`, which describes each. `None` leaves a value to the solver."""

    method: Literal["exact", "entropic", "paper"] = "exact"
    unbalanced: bool = False
    max_flow: bool = False
    amount: float | None = None
    supply_type: Literal["eq", "geq", "leq"] = "eq"
    gap: float = 0.0
    entropic_stage: Literal["auto", "always", "never"] = "auto"
    epsilon: float | None = None
    tol: float | None = None
    virtual_flow: float | None = None
    normalize: bool = False
    keep_backflow: bool = False
    history: bool = False
    max_iterations: int | None = None
    time_limit: float | None = None
    device: Literal["auto", "cpu", "gpu"] = "auto"
    threads: int | None = None

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            self._require(name, getattr(self, name) in choices, f"one of {', '.join(choices)}")
        for name in _POSITIVE:
            value = getattr(self, name)
            self._require(name, value is None or (_is_number(value) and value > 0), "a number above 0")
        for name in _COUNTS:
            value = getattr(self, name)
            whole = _is_number(value) and isinstance(value, Integral)
            self._require(name, value is None or (whole and value > 0), "a whole number above 0")
        for name in _SWITCHES:
            self._require(name, getattr(self, name) in (True, False), "true or false")
        self._require("gap", _is_number(self.gap) and self.gap >= 0, "a number, at least 0")
        if self.amount is not None:
            self._check_amount(self.amount)
        if self.ships_part and self.method != "exact":
            raise ValueError(f"unbalanced and max_flow need the method exact, not {self.method}")
        if self.supply_type != "eq" and self.method != "exact":
            raise ValueError(f"supply_type {self.supply_type} needs the method exact, not {self.method}")
        if self.supply_type != "eq" and self.ships_part:
            raise ValueError(f"supply_type {self.supply_type} does not go with unbalanced or max_flow")

    def _check_amount(self, amount: Any) -> None:
        self._require("amount", _is_number(amount) and amount >= 0, "a number, at least 0")
        if self.method != "exact":
            raise ValueError(f"amount needs the method exact, not {self.method}")
        if self.unbalanced or self.max_flow or self.supply_type != "eq":
            raise ValueError("amount does not go with unbalanced, max_flow or supply_type")
        # Sums with the amount must be exact, and those of NumPy's scalars overflow or round.
        object.__setattr__(self, "amount", int(amount) if isinstance(amount, Integral) else float(amount))

    @property
    def ships_part(self) -> bool:
        """Whether each node may ship any part of its supply, if the total is the most, or `amount`."""
        return self.unbalanced or self.max_flow or self.amount is not None

    @property
    def has_fractional_amount(self) -> bool:
        """Such an amount makes the flow fractional, even where supplies and bounds are whole numbers."""
        return self.amount is not None and self.amount % 1 != 0

    def _require(self, name: str, holds: bool, wanted: str) -> None:
        if not holds:
            raise ValueError(f"{name} must be {wanted}, not {getattr(self, name)!r}")

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> "Options":
        """Like the constructor, but a misspelt name gets the valid ones, and `None` means the default."""
        names = [field.name for field in fields(cls)]
        for name in keywords:
            if name not in names:
                raise TypeError(f"unknown option {name!r}; the options are {', '.join(names)}")
        return cls(**{name: value for name, value in keywords.items() if value is not None})


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
