"""The offline build. tests/pipeline/test_doctor.py builds every kernel for every architecture."""

from oftcore._arrays import F32
from oftcore._kernels import all_kernels
from oftcore._kernels.source import kernel, thread, threads
from tests.oftcore.devices import cuda_extra


@kernel
def sound(first: int, last: int, x: F32) -> None:
    for i in range(first + thread(), last, threads()):
        x[i] = -x[i]


@kernel
def untranslatable(first: int, last: int, x: F32) -> None:
    for i in range(first + thread(), last, threads()):
        x[i] = 0 < x[i] < 1


@kernel
def not_c(first: int, last: int, x: F32) -> None:
    for double in range(first + thread(), last, threads()):
        x[double] = 0


def test_the_kernels_at_fault_are_named():
    cuda_extra.need()
    from oftcore._devices import cuda_source

    faults = cuda_source.build_faults([sound, untranslatable, not_c], "sm_80")
    assert list(faults) == [untranslatable, not_c]
    assert "Comparison of 3" in faults[untranslatable] and "long long double" in faults[not_c]
    assert cuda_source.cubin(cuda_source.program([sound]), "sm_80").startswith(b"\x7fELF")


def test_kernels_have_names_of_their_own():
    names = [each.name for each in all_kernels()]
    assert len(set(names)) == len(names) > 0
