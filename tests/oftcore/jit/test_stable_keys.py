"""A key that differs from one process to the next would have its kernel compiled in each."""

import subprocess
import sys

PROGRAM = """
from oftcore._jit.keys import cache_key
from oftcore._setup.ahead import outermost_kernels
for kernel in outermost_kernels():
    print(kernel.py_func.__name__, cache_key(kernel, ()))
"""


def test_every_kernel_has_the_same_key_in_every_process():
    command = [sys.executable, "-c", PROGRAM]
    one, two = (subprocess.run(command, capture_output=True, text=True, check=True).stdout for _ in range(2))
    assert one.count("\n") > 50 and one.splitlines() == two.splitlines()
