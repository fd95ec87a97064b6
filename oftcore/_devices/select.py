"""Compaction: the places where a mask is set."""

import numpy as np

from oftcore._devices.base import Device, DeviceArray
from oftcore._devices.cpu import Cpu
from oftcore._kernels.layout import place_selected


def select(device: Device, *masks: DeviceArray) -> list[DeviceArray]:
    """The uint32 places at which each boolean mask is set, in order. Waits once for all of them."""
    if isinstance(device, Cpu):
        return [device.places(mask) for mask in masks]
    xp = device.xp
    ranks = [xp.cumsum(mask, dtype=np.uint32) for mask in masks]
    counts = xp.zeros(len(masks), np.uint32)
    for number, rank in enumerate(ranks):
        if len(rank):
            counts[number : number + 1] = rank[-1:]
    selected = [xp.empty(int(count), np.uint32) for count in device.download(counts)]
    for mask, rank, places in zip(masks, ranks, selected, strict=True):
        device.launch(place_selected, len(mask), mask, rank, places)
    return selected
