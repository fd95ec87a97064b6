"""Axes, and an SVG plot to put marks on."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from pipeline.report.markup import number, tag

_MOST_TICKS = 7


@dataclass(frozen=True)
class Axis:
    title: str
    low: float
    high: float
    ticks: list[float]
    label: Callable[[float], str] = number
    logarithmic: bool = False

    def share(self, value: float) -> float:
        """How far along the axis `value` lies, from 0 to 1."""
        if self.logarithmic:
            return (math.log(value) - math.log(self.low)) / (math.log(self.high) - math.log(self.low))
        return (value - self.low) / (self.high - self.low)


def log_axis(title: str, values: Iterable[float], label: Callable[[float], str] = number) -> Axis:
    """Whole decades around `values`, which are above 0."""
    powers = [min(max(math.log10(value), -300), 300) for value in values]
    low = math.floor(min(powers))
    high = max(math.ceil(max(powers)), low + 1)
    ticks = [10.0**power for power in range(low, high + 1, math.ceil((high - low) / _MOST_TICKS))]
    return Axis(title, 10.0**low, 10.0**high, ticks, label, logarithmic=True)


def linear_axis(title: str, high: float) -> Axis:
    """From 0, in steps of 1, 2 or 5 times a power of ten."""
    high = high or 1
    power = 10.0 ** math.floor(math.log10(high / _MOST_TICKS))
    step = next(power * factor for factor in (1, 2, 5, 10) if high / (power * factor) <= _MOST_TICKS)
    return Axis(title, 0, high, [step * place for place in range(int(high / step) + 1)])


def time_axis(seconds: float) -> Axis:
    """From 0 to `seconds`, with ticks at round seconds, minutes or hours."""
    title, unit = ("hours", 3600) if seconds > 7200 else ("minutes", 60) if seconds > 180 else ("seconds", 1)
    axis = linear_axis(title, seconds / unit)
    return Axis(
        title, 0, axis.high * unit, [tick * unit for tick in axis.ticks], lambda tick: number(tick / unit)
    )


class Plot:
    """A frame with a grid. `x` and `y` turn values into places in `svg`."""

    def __init__(
        self, name: str, across: Axis, up: Axis | None, width: int = 560, height: int = 300, left: int = 66
    ) -> None:
        self._across, self._up = across, up
        self.left, self.right, self.top, self.bottom = left, width - 22, 10, height - 42
        self.svg: Element = tag("svg", viewBox=f"0 0 {width} {height}", role="img", aria_label=name)
        for tick in across.ticks:
            x = self.x(tick)
            self.add("line", x1=x, x2=x, y1=self.top, y2=self.bottom, class_="grid")
            self.add("text", across.label(tick), x=x, y=self.bottom + 17, text_anchor="middle")
        self.add("text", across.title, x=(left + self.right) / 2, y=height - 5, text_anchor="middle")
        if up is None:
            return
        for tick in up.ticks:
            y = self.y(tick)
            self.add("line", x1=left, x2=self.right, y1=y, y2=y, class_="grid")
            self.add("text", up.label(tick), x=left - 7, y=y + 4, text_anchor="end")
        turn = f"translate(11 {(self.top + self.bottom) / 2}) rotate(-90)"
        self.add("text", up.title, transform=turn, text_anchor="middle")

    def x(self, value: float) -> float:
        return self.left + self._across.share(value) * (self.right - self.left)

    def y(self, value: float) -> float:
        assert self._up is not None
        return self.bottom - self._up.share(value) * (self.bottom - self.top)

    def add(self, name: str, text: str | None = None, tip: str = "", **attributes: object) -> None:
        self.svg.append(tag(name, text, tag("title", tip) if tip else None, **attributes))
