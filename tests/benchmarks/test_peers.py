"""Each peer finds HiGHS's optimum in each form that it is given, also on the kinds that are held out."""

from importlib.metadata import PackageNotFoundError

import pytest

import oftcore
from benchmarks import peers, untuned, workloads
from benchmarks.building import from_groups
from tests.reference import highs

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


def optima(problem):
    given = peers._in_whole_numbers(problem)
    ways = [way for name in peers.PEERS for way in peers._ways(name, given)]
    return [form.objective(load()()()) for form, load in ways]


@pytest.fixture
def pylmcf_alone(monkeypatch):
    monkeypatch.setattr(peers, "_installed_lemon", lambda: None)


def test_negative_costs_lower_bounds_and_decimals():
    edges = [0, 1, 2, 0, 1], [1, 2, 0, 2, 0], [-1.5, 2, -3, 4, 0.25], [5, 4, 3, 6, 2], [1, 0, -1, 0.5, 1]
    problem = from_groups([2, 0, -2], edges)
    count = 6 if peers._installed_lemon() else 4
    assert optima(problem) == pytest.approx([highs(problem)[1]] * count)


@pytest.mark.parametrize(
    "make",
    [
        lambda: untuned.runway_slots(1),
        lambda: untuned.table_rounding(2),
        lambda: untuned.shift_plan(1),
        lambda: untuned.copy_counts(2000, 0),
        lambda: untuned.grid_losses("case118_ieee"),
        lambda: untuned.distribution(400, 0),
        lambda: untuned.hierarchy(500),
        lambda: untuned.seams(4, step=25),
    ],
)
def test_the_untuned_kinds_have_an_optimum(make, pylmcf_alone):
    try:
        problem = make()
    except PackageNotFoundError as missing:
        pytest.skip(f"the data is in the package {missing.name}")
    (optimum,) = set(optima(problem))
    assert highs(problem) == ("optimal", pytest.approx(optimum)) and optimum


def test_a_peer_that_finds_no_optimum_is_left_out(tmp_path, capsys):
    problem = workloads.clouds(5, 0)
    oftcore.write(problem, tmp_path / "feasible")
    oftcore.write(problem.replace(capacity=0), tmp_path / "blocked")
    (result,) = peers.run_peers(tmp_path / "feasible", [peers.OR_TOOLS])
    assert result.objective == pytest.approx(highs(problem)[1])
    assert list(peers.run_peers(tmp_path / "blocked", [peers.OR_TOOLS])) == []
    assert "OR-Tools is left out" in capsys.readouterr().err
