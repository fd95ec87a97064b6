import pytest

from oftcore._devices import driver
from tests.oftcore.devices import cuda_extra


@pytest.fixture
def gpu(monkeypatch):
    """The stand-in, in the place of CuPy and its GPU."""
    cuda_extra.need()
    from tests.oftcore.devices.stand_in import stand_in

    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    with stand_in() as device:
        yield device


@pytest.fixture(params=["stand-in", pytest.param("hardware", marks=pytest.mark.gpu)])
def any_gpu(request):
    """Runs a test twice: on the stand-in, and under the marker `gpu` on a real one."""
    if request.param == "stand-in":
        request.getfixturevalue("gpu")
    elif fault := driver.survey().fault:
        pytest.skip(fault)
