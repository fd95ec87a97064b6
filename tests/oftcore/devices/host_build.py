"""Build the product's CUDA C with g++, and launch it as CUDA would."""

import ctypes
import hashlib
import os
import re
import subprocess
import tempfile
import threading
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from oftcore._devices import cuda_source
from oftcore._kernels import all_kernels

HERE = Path(__file__).parent
PLACES = 128
C_TYPES = {
    "bool": "?",
    "signed char": "i1",
    "unsigned char": "u1",
    "unsigned short": "u2",
    "int": "i4",
    "unsigned int": "u4",
    "long long": "i8",
    "unsigned long long": "u8",
    "float": "f4",
    "double": "f8",
}
_launching = threading.Lock()


def shared_library(code):
    """The path of `code` built with g++. The processes of a test run share one build."""
    folder = Path(tempfile.gettempdir()) / f"oft-test-builds-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    path = folder / f"{hashlib.sha256(code.encode()).hexdigest()[:20]}.so"
    if not path.exists():
        partial = path.with_suffix(f".{os.getpid()}")
        flags = ["-std=c++17", "-O1", "-ffp-contract=off", "-Werror=return-type", "-shared", "-fPIC"]
        command = ["g++", *flags, "-xc++", "-", "-o", partial]
        built = subprocess.run(command, input=code, text=True, capture_output=True)
        assert built.returncode == 0, built.stderr[:3000]
        partial.replace(path)
    return str(path)


@cache
def _library(code):
    assert code.count("return data[i];") == 1
    watched = code.replace("return data[i];", "return *(T*)touch(data, i, length, sizeof(T));")
    players = [
        f'extern "C" void play_{entry}(unsigned blocks, unsigned block, void** arguments, Watch* seen) '
        f"{{ play({space}::{entry}, blocks, block, arguments, seen); }}"
        for space, entry in re.findall(r"namespace (oft::of_\w+) {.*?__global__ void (\w+)", code, re.S)
    ]
    return ctypes.CDLL(shared_library("\n".join([(HERE / "shim.hpp").read_text(), watched, *players])))


@cache
def _whole_program():
    return cuda_source.program(all_kernels())


@dataclass
class Seen:
    """What one launch did. `accesses` and `sectors` have an entry for each argument."""

    longest: int
    accesses: np.ndarray
    sectors: np.ndarray


class Entry:
    """One entry point of `code`. The product's own kernels come from one build, which is quicker."""

    def __init__(self, code, name):
        assert code.startswith(cuda_source.PRELUDE)
        ours = code.removeprefix(cuda_source.PRELUDE) in _whole_program()
        self.name = name
        self.play = getattr(_library(_whole_program() if ours else code), f"play_{name}")
        parameters = re.search(rf"__global__ void {name}\((.*)\)", code)[1].split(", ")
        self.types = [parameter.rsplit(" ", 1)[0] for parameter in parameters]

    def __call__(self, blocks, block, arguments):
        """CUDA would not notice an argument of the wrong type. This does."""
        cells = np.zeros(len(arguments), np.uint64)
        for place, (argument, declared) in enumerate(zip(arguments, self.types, strict=True)):
            is_array = declared.endswith("*")
            assert isinstance(argument, np.ndarray if is_array else np.generic), (self.name, place)
            assert argument.dtype == C_TYPES[declared.rstrip("*")], (self.name, place)
            if is_array:
                cells[place] = argument.ctypes.data
            else:
                cells[place:].view(argument.dtype)[0] = argument
        addresses = cells.ctypes.data + 8 * np.arange(len(cells), dtype=np.uint64)
        watch = np.zeros(2 + 2 * PLACES, np.int64)
        with _launching:
            self.play(blocks, block, addresses.ctypes.data_as(ctypes.c_void_p), watch.ctypes)
        assert not watch[1], f"{self.name} indexes argument {watch[1] - 1} out of bounds"
        return Seen(int(watch[0]), watch[2:][: len(cells)], watch[2 + PLACES :][: len(cells)])
