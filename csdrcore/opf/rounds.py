"""Closes in on the optimum from both sides: with more cuts in each round, and then by tightening."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from csdrcore.common.arrays import Indices
from csdrcore.opf.bound.cuts import Cuts, cuts_for, standing_places
from csdrcore.opf.bound.flow_limits import fixed_limits, run_with_limits
from csdrcore.opf.bound.proof import with_proof
from csdrcore.opf.bound.run import Plan, Run, run_relaxation
from csdrcore.opf.bound.separation import Selection
from csdrcore.opf.bound.tightening.stages import Limit, Stages
from csdrcore.opf.goal import Goal
from csdrcore.opf.logbook import Logbook
from csdrcore.opf.model.estimate import Estimate
from csdrcore.opf.model.problem import Problem
from csdrcore.opf.point.assessment import Assessor
from csdrcore.opf.point.local import local_products, scattered_starts
from csdrcore.solver.progress import wants_progress

# A round pays if it closes this share of the gap, or without an upper bound, of all that the rounds have gained.
_PAYING, _PATIENCE, _MOST_ROUNDS = 0.02, 2, 30
_RACING = 0.8  # share of the gap
_WORTH_ROUGHNESS = 1e-4  # share of the bound
# IPOPT starts again only while its iterations are at most this share of ours, which each cost about twice as much.
_LOCAL_SHARE, _LOCAL_SHARE_WITHOUT_POINT = 0.5, 4
_FIRST_LOCAL_SOLVES, _LOCAL_SPACING = 30, 4  # of tightening, after which it starts again, and their growth
_WORTH_A_ROW = 0.05  # share of the gap


class _Ending(NamedTuple):
    """Why the rounds ended short of the goal, with a status if that overrides the best run's."""

    message: str = ""
    status: str | None = None


_OUT_OF_TIME = _Ending("the time limit was reached", "time_limit")


class Rounds:
    """`best` is the run with the best bound, and the effort of all. `estimate` is its solution."""

    def __init__(self, problem: Problem, goal: Goal, plan: Plan) -> None:
        self._model, self._goal, self._plan = problem.model, goal, plan
        self._quiet = replace(plan, settings=replace(plan.settings, progress=False), memory=None)
        has_rounds = goal.cuts == "lazy" or goal.tightens
        self.logbook = Logbook(plan.started, is_shown=has_rounds and wants_progress(plan.settings.progress))
        self.assessor = Assessor(problem)
        self.estimate: Estimate | None = None
        self.best: Run
        self._best_alone: Run  # with its own effort
        self._tried: Estimate | None = None  # where IPOPT last started

    def _seconds_left(self) -> float | None:
        limit = self._plan.settings.time_limit
        return None if limit is None else limit - (time.perf_counter() - self._plan.started)

    def _is_out_of_time(self) -> bool:
        return (left := self._seconds_left()) is not None and left <= 0

    def _is_done(self) -> bool:
        return self._goal.is_met(self.best.bound, self.assessor.cost)

    def _wants_local(self) -> bool:
        return self._goal.wants_local(self.best.bound, self.assessor.cost)

    def _try_locally(self, *, is_last_chance: bool = False) -> None:
        """Once from each estimate. After the first round, only while that can help and is not most of the work."""
        if self.estimate is None or self.estimate is self._tried or not self._wants_local():
            return
        share = _LOCAL_SHARE if math.isfinite(self.assessor.cost) else _LOCAL_SHARE_WITHOUT_POINT
        is_due = self.assessor.local_iterations <= share * self.best.outcome.iterations
        is_due |= is_last_chance and not (self._goal.tightens and math.isfinite(self.assessor.cost))
        if not self.logbook.rows or (is_due and not self._is_done() and not self._is_out_of_time()):
            self._tried = self.estimate
            self.assessor.solve_locally(self.estimate, self._seconds_left())

    def _search_for_any_point(self) -> None:
        """A loose relaxation can lead IPOPT astray, and without a point there is no gap to close."""
        if self._goal.gap is None or self.estimate is None:
            return
        for start in scattered_starts(self._model):
            if math.isfinite(self.assessor.cost) or self._is_out_of_time():
                return
            self.assessor.solve_from(start, None, self._seconds_left())
            self.assessor.confront(self.best.bound)

    def _adopt(self, run: Run) -> None:
        self._best_alone, self.estimate = run, run.estimate()
        if self.estimate is not None:
            self.assessor.recover(self.estimate)
        self.assessor.confront(run.bound)

    def _count(self, places: Indices) -> int:
        return int((~np.isin(places, standing_places(self._model))).sum())

    @contextmanager
    def _round(self, cuts: Cuts | None) -> Iterator[None]:
        """Records the round, even if the search for its point is interrupted."""
        try:
            yield
        finally:
            self.logbook.add(0 if cuts is None else self._count(cuts.places), self.best.bound, self.assessor.cost)

    def _take_first(self, run: Run, cuts: Cuts | None) -> None:
        self.best = run
        with self._round(cuts):
            self._adopt(run)
            may_improve = self.estimate is not None and self._wants_local()
            if not (may_improve and self.assessor.improve_given(self._seconds_left()) and self._is_done()):
                self._try_locally()

    def _take_later(self, run: Run, cuts: Cuts) -> None:
        gain, gap = run.bound - self.best.bound, self.assessor.cost - self.best.bound
        # A run that ended short has rougher prices and tables, which a tiny gain does not make up for.
        is_better = gain > (_WORTH_ROUGHNESS * abs(self.best.bound) if run.outcome.is_short else 0)
        with self._round(cuts):
            self.best = (run if is_better else self.best).with_effort_of(self.best, run)
            if is_better:
                self._adopt(run)
            # While the bound races towards the best point, that point is not what keeps the gap open.
            if not gain > _RACING * gap:
                self._try_locally()

    def run(self) -> None:
        model, goal, plan = self._model, self._goal, self._plan
        at_local_solution = partial(local_products, seconds=plan.settings.time_limit)
        if goal.cuts == "none":
            self._take_first(run_with_limits(model, goal.flow_limits, at_local_solution, plan), None)
            return
        # Idle limits wait inside each solve, so "lazy" would gain nothing on them here.
        limits = fixed_limits(model, "all" if goal.flow_limits == "lazy" else goal.flow_limits, at_local_solution)
        cuts = cuts_for(model, limits)
        selection = Selection(model, cuts) if goal.cuts == "lazy" else None
        first = run_relaxation(model, limits, replace(plan, cuts=cuts if selection is None else selection.cuts))
        try:
            self._take_first(first, cuts if selection is None else None)
            ending = _Ending() if selection is None else self._add_cuts(first, selection)
            self._try_locally(is_last_chance=True)
            self._search_for_any_point()
            ending = self._tighten() or ending
            self.logbook.correct_last(self.best.bound, self.assessor.cost)
        except KeyboardInterrupt:
            ending = _Ending("the rounds were interrupted", "interrupted")
        except MemoryError as error:
            ending = _Ending(f"the next round would not fit: {error}")
        # A later solve with `start` begins with the first round's cuts too.
        outcome = replace(self.best.outcome, memory=first.outcome.memory)
        if ending.status == "interrupted" or (ending.message and not self._is_done()):
            message = "; ".join(filter(None, dict.fromkeys([ending.message, outcome.message])))
            outcome = replace(outcome, status=ending.status or outcome.status, message=message)
        self.best = replace(self.best, outcome=outcome)

    def _next_run(self, last: Run, cuts: Cuts, *, may_fall_back: bool) -> Run:
        """It starts from the best voltages. Trying again after a stall needs a gain in sight."""
        plan = replace(self._quiet, cuts=cuts, guess=None if self.estimate is None else self.estimate.voltages)
        if not (last.outcome.solver == "low-rank" and plan.settings.solver == "auto"):
            return run_relaxation(self._model, last.limits, plan)
        run = run_relaxation(self._model, last.limits, plan.with_solver("low-rank"))
        # The guess itself can cause the stall, and a flat start takes a small share of the converted solver's time.
        flat = [] if plan.guess is None else [replace(plan, guess=None).with_solver("low-rank")]
        for fallback in [*flat, plan.with_solver("native")] if may_fall_back else []:
            if run.outcome.status != "failed" or run.outcome.stop.is_limit:
                break
            again = run_relaxation(self._model, last.limits, fallback)
            run = max(again, run, key=lambda one: one.bound).with_effort_of(run, again)
        return run

    def _add_cuts(self, run: Run, selection: Selection) -> _Ending:
        first_bound, idle_rounds, rows = run.bound, 0, self.logbook.rows
        while not self._is_done():
            if self._is_out_of_time():
                return _OUT_OF_TIME
            if run.outcome.status not in ("optimal", "inaccurate"):
                return _Ending("" if len(rows) == 1 else f"the last round failed: {run.outcome.message}")
            if idle_rounds >= _PATIENCE or len(rows) >= _MOST_ROUNDS:
                return _Ending("further rounds of cuts gained too little")
            if not selection.revise(run):
                return _Ending("no further cut is violated")
            before, cuts = self.best.bound, selection.cuts
            run = self._next_run(run, cuts, may_fall_back=not idle_rounds)
            self._take_later(run, cuts)
            upper = self.assessor.cost
            at_stake = upper - before if math.isfinite(upper) else self.best.bound - first_bound
            idle_rounds = 0 if self.best.bound - before > _PAYING * at_stake else idle_rounds + 1
        return _Ending()

    def _take_proof(self, stages: Stages) -> None:
        """The plain multipliers stay in front, with the prices that belong to them."""
        if (proved := stages.proved()).bound > self.best.bound:
            multipliers = with_proof(self._model, self._best_alone.multipliers, proved.part)
            objective = max(self.best.objective or -math.inf, proved.bound)
            self.best = replace(self.best, bound=proved.bound, multipliers=multipliers, objective=objective)
            cuts = self._count(stages.lowest.region.places)
            self.logbook.add(cuts, proved.bound, self.assessor.cost, proved.narrowed, proved.parts)

    def _seek_point(self, stages: Stages) -> None:
        """Narrow ranges lead the relaxation towards the best point, which IPOPT may have missed."""
        if stages.bound >= stages.target or self._is_out_of_time():
            return
        self.assessor.solve_locally(stages.lowest.solution.estimate, self._seconds_left())
        self.assessor.confront(stages.bound)
        if math.isfinite(upper := self.assessor.cost):  # the bound may have refuted the only point
            stages.upper, stages.target = upper, self._goal.enough(upper)

    def _tighten(self) -> _Ending | None:
        run, upper = self._best_alone, self.assessor.cost
        if not self._goal.tightens or self._is_done() or run.z is None or not math.isfinite(upper - run.bound):
            return None
        if self._is_out_of_time():
            return _OUT_OF_TIME
        stages, next_local = Stages(run, self._quiet, upper, self._goal.enough(upper)), _FIRST_LOCAL_SOLVES
        try:
            with stages.crew:
                for _ in stages.steps():
                    if stages.bound - self.best.bound > _WORTH_A_ROW * (stages.upper - self.best.bound):
                        self._take_proof(stages)
                    if stages.budget.solves >= next_local:
                        self._seek_point(stages)
                        next_local = _LOCAL_SPACING * stages.budget.solves
            if stages.limit is not Limit.TIME and stages.budget.solves:
                self._seek_point(stages)
        finally:
            self._take_proof(stages)
            outcome = replace(self.best.outcome, iterations=self.best.outcome.iterations + stages.budget.iterations)
            self.best = replace(self.best, outcome=outcome)
        return _Ending(stages.limit.value, "time_limit" if stages.limit is Limit.TIME else None)
