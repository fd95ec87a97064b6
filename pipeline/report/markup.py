"""Elements of the page, and numbers as people read them.

The page is built as a tree and never from pasted strings, so a name or a message can only be text.
"""

from collections.abc import Iterable, Mapping
from itertools import zip_longest
from typing import Any, TypeVar
from xml.etree.ElementTree import Element

T = TypeVar("T")

# The number of colours that style.css gives as `.c0`, `.c1` and so on.
COLOURS = 8


def tag(name: str, /, *children: Element | str | None, **attributes: Any) -> Element:
    """An element. Write `class_` for `class`, and `_` for `-`. Children that are `None` are left out."""
    element = Element(name)
    for key, value in attributes.items():
        element.set(
            key.rstrip("_").replace("_", "-"), f"{value:.1f}" if isinstance(value, float) else str(value)
        )
    for child in children:
        if isinstance(child, Element):
            element.append(child)
        elif child is not None and len(element):
            element[-1].tail = (element[-1].tail or "") + child
        elif child is not None:
            element.text = (element.text or "") + child
    return element


def section(heading: str, lead: str, *children: Element | None, wide: bool = False) -> Element:
    anchor = heading.lower().replace(" ", "-")
    parts = tag("h2", heading), tag("p", lead, class_="lead") if lead else None, *children
    return tag("section", *parts, id=anchor, class_="wide" if wide else "half")


def legend(entries: Mapping[str, str]) -> Element:
    """`entries` maps each label to the class of its colour."""
    items = (tag("li", tag("i", class_=colour), tag("bdi", label)) for label, colour in entries.items())
    return tag("ul", *items, class_="legend")


def in_turn(groups: Iterable[list[T]], most: int) -> list[T]:
    """Up to `most` items: the first of each group, then the second of each, and so on."""
    return [item for turn in zip_longest(*groups) for item in turn if item is not None][:most]


def shortened(text: str, most: int) -> str:
    """Both ends are kept, since names in a batch tend to differ at one of them."""
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-((most - 1) // 2) :]}"


def time_taken(seconds: float) -> str:
    for unit, size, below in (("µs", 1e-6, 1e-3), ("ms", 1e-3, 1), ("s", 1, 120), ("min", 60, 7200)):
        if seconds < below:
            return f"{number(seconds / size)} {unit}" if seconds else "0"
    return f"{number(seconds / 3600)} h"


def number(value: float) -> str:
    """Three significant digits."""
    rounded = float(f"{value:.3g}")
    for suffix, size in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if size <= abs(rounded) < 1000 * size:
            return f"{rounded / size:g}{suffix}"
    text = f"{rounded:.2e}" if 0 < abs(rounded) < 1e-3 or abs(rounded) >= 1e12 else f"{rounded:g}"
    digits, _, exponent = text.partition("e")
    return f"{float(digits):g}e{int(exponent)}" if exponent else text
