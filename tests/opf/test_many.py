import os
import sys
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import closing, contextmanager, nullcontext
from dataclasses import replace

import numpy as np
import pytest
from distributed import Client, LocalCluster

import csdrcore as csdr
from csdrcore.common.batch import run_jobs
from csdrcore.common.crew import Crew


@contextmanager
def dask_executor():
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with cluster, Client(cluster) as client:
        yield client.get_executor()


@pytest.mark.parametrize("executors", [nullcontext, ThreadPoolExecutor, dask_executor])
def test_a_failing_case_does_not_lose_the_others(executors, capsys):
    with executors() as executor:
        results = csdr.opf.solve_many(["case14", "no such case", "case4gs", "case9"], executor=executor, progress=True)
    assert [result.status for result in results] == ["optimal", "failed", "failed", "optimal"]
    assert [results[0].objective, results[3].objective] == pytest.approx([8081.525, 5296.686], rel=2e-6)
    assert isinstance(results[2].error, csdr.CsdrError)
    assert "no generator costs" in results[2].message
    assert "[4/4]" in capsys.readouterr().err


def scenarios(count, taken):
    case = csdr.opf.read_case("case118")
    loads = case.bus[:, 2:4].copy()
    for factor in np.linspace(0.9, 1.1, count):
        case.bus[:, 2:4] = factor * loads
        taken.append(factor)
        yield case


@pytest.mark.parametrize("executors", [nullcontext, dask_executor])
def test_a_generator_may_change_its_case_and_workers_start_from_their_last(executors):
    with executors() as executor:
        results = csdr.opf.solve_many(scenarios(8, []), executor=executor)
    alone = [csdr.opf.solve(case) for case in scenarios(8, [])]
    assert [one.lower_bound for one in results] == pytest.approx([one.lower_bound for one in alone], rel=1e-5)
    assert sum(one.iterations for one in results) < 0.85 * sum(one.iterations for one in alone)


EDITS = [
    ("bus", (slice(None), slice(2, 4)), 1.03), ("bus", (slice(None), slice(2, 4)), 0.3), ("bus", (slice(None), 2), 3),
    ("bus", (slice(None), 11), 0.98), ("bus", (slice(None), 5), 0), ("gen", (slice(None), 8), 0.6),
    ("gen", (4, 7), 0), ("gencost", (slice(None), 5), 1.1), ("branch", (slice(None), 2), 1.5),
    ("branch", (slice(None), 5), 0.9), ("branch", (30, 10), 0),
]  # fmt: skip


def edited_cases():
    """The unchanged case comes between, so that each edit meets what the worker built for that."""
    for table, place, factor in EDITS:
        yield csdr.opf.read_case("pglib_opf_case118_ieee")
        yield (case := csdr.opf.read_case("pglib_opf_case118_ieee"))
        getattr(case, table)[place] *= factor
        yield case
    case.extras["branch_g"] = np.full(len(case.branch), 0.01)
    yield case


@pytest.mark.parametrize("objective", ["cost", "losses"])
def test_a_worker_reuses_nothing_that_an_edit_has_outdated(objective):
    with ThreadPoolExecutor(1) as executor:
        results = csdr.opf.solve_many(edited_cases(), executor=executor, objective=objective)
    for result in results[2::3] + results[-1:]:
        alone = csdr.opf.solve(result.case, objective=objective)
        assert result.status == alone.status
        if alone.status == "optimal":
            assert (result.lower_bound, result.objective) == pytest.approx((alone.lower_bound,) * 2, rel=1e-5)
            assert csdr.opf.certify(result.case, result.multipliers, objective=objective) == result.lower_bound
    assert {"optimal", "infeasible"} == {result.status for result in results}


def test_quick_cases_share_a_job_but_not_their_failures():
    def cases():
        for number in range(90):
            case = csdr.opf.read_case("case9")
            yield replace(case, gencost=None) if number % 10 == 7 else replace(case, name=str(number))

    with ThreadPoolExecutor(1) as executor:
        results = csdr.opf.solve_many(cases(), executor=executor)
    assert [one.case.name if one.status == "optimal" else None for one in results] == [
        None if number % 10 == 7 else str(number) for number in range(90)
    ]


class Fatal:
    """Ends the process that unpickles it."""

    def __deepcopy__(self, _):
        return self

    def __reduce__(self):
        return os._exit, (1,)


class Unsendable(Fatal):
    def __reduce__(self):
        raise TypeError("it cannot be sent")


@pytest.mark.parametrize(("fault", "error"), [(Fatal, BrokenExecutor), (Unsendable, TypeError)])
def test_a_case_that_breaks_its_job_takes_no_other_with_it(fault, error):
    cases = [replace(csdr.opf.read_case("case9"), name=str(number)) for number in range(60)]
    cases[25].extras["note"] = fault()
    results = csdr.opf.solve_many(cases)
    assert isinstance(results.pop(25).error, error)
    assert [one.status for one in results] == ["optimal"] * 59
    assert [one.case.name for one in results] == [case.name for case in cases[:25] + cases[26:]]


def test_a_generator_that_raises_loses_no_result():
    cases = (csdr.opf.read_case(name) for name in ("case9", "case14", "no such case", "case30"))
    with pytest.raises(csdr.InputError, match="no such case") as raised:
        csdr.opf.solve_many(cases)
    assert [one.objective for one in raised.value.results] == pytest.approx([5296.686, 8081.525], rel=2e-6)


def own_process(*_):
    return os.getpid()


def has_processes_of_its_own(_):
    with Crew(2, None) as crew:
        return os.getpid() not in crew.run([own_process] * 2)


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a crew has threads")
def test_a_worker_may_fork_a_crew():
    assert dict(run_jobs(has_processes_of_its_own, [0], None, 1)) == {0: True}


def test_jobs_are_taken_only_as_they_come_due():
    taken = []
    jobs = (taken.append(number) or number for number in range(1, 500))
    with closing(run_jobs(double_or_die, jobs, None, 2)) as done:
        ahead = [len(taken) - count for count, _ in zip(range(100), done, strict=False)]
    assert max(ahead) <= 6


def double_or_die(number):
    return 2 * number if number else os._exit(1)


def test_a_process_that_dies_loses_only_its_own_job():
    results = dict(run_jobs(double_or_die, [1, 0, *range(2, 30)], None))
    assert isinstance(results.pop(1), BrokenExecutor)
    assert results == {0: 2} | {number: 2 * number for number in range(2, 30)}


@pytest.mark.parametrize("bad", [{"cases": "case9"}, {"executor": 4}, {"colour": 1}])
def test_bad_arguments_are_named(bad):
    with pytest.raises(csdr.CsdrError, match=next(iter(bad))):
        csdr.opf.solve_many(**{"cases": ["case9"]} | bad)
