"""How the race shares out work, with solvers that only count."""

from collections import Counter

import pytest

from oftcore._exact.race import Entrant, race
from oftcore._solvers.network import Step, run_to_end
from oftcore._system.clock import Clock


def run(*solvers, fits=lambda memory: True):
    """Each is (expected work, true work, whether it reports progress, its answer). Also returns the work."""
    spent, begun = Counter(), Counter()

    def steps(number, needed, honest, answer):
        begun[number] += 1
        for done in range(needed):
            spent[number] += 1
            yield Step(1, honest * done / needed, None)
        return answer

    entrants = [
        Entrant(lambda given=(number, *rest): steps(*given), expected, memory=1)
        for number, (expected, *rest) in enumerate(solvers)
    ]
    return run_to_end(race(entrants, fits), Clock()), spent, begun


def test_a_leader_that_is_on_time_runs_alone():
    assert run((300, 300, True, "b"), (100, 250, True, "a"))[:2] == ("a", {1: 250})


@pytest.mark.parametrize("honest", [False, True])
def test_a_wrong_first_guess_costs_a_small_factor(honest):
    answer, spent, begun = run((100, 10**6, True, "a"), (400, 1000, honest, "b"))
    assert answer == "b" and spent.total() <= 2001 and begun == {0: 1, 1: 1}


def test_a_paused_leader_goes_on_and_loses_no_work():
    answer, spent, begun = run((100, 2000, True, "a"), (400, 10**6, True, "b"))
    assert (answer, spent[0], begun[0]) == ("a", 2000, 1) and 0 < spent[1] < 1400


def test_a_solver_that_gives_up_leaves_the_race():
    assert run((1, 5, True, None), (float("inf"), 9, True, "b"))[0] == "b"
    assert run((1, 5, True, None))[0] is None


def test_with_memory_for_one_solver_they_start_anew_and_one_still_ends():
    answer, spent, begun = run(
        (10, 10**6, False, "a"), (20, 3000, False, "b"), fits=lambda memory: memory <= 1
    )
    assert answer == "b" and begun[1] > 1 and spent.total() < 10 * 3000


def test_among_late_solvers_the_work_is_shared_by_their_handicaps():
    def endless(needed):
        yield from (Step(1, 0, None) for _ in range(needed))
        return needed

    entrants = [Entrant(lambda: endless(3000), 1), Entrant(lambda: endless(10**6), 3, handicap=3)]
    assert run_to_end(race(entrants), Clock()) == 3000
    assert entrants[1].history[-1][0] == pytest.approx(1000, abs=2)
