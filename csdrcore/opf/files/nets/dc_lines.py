"""A net's DC lines as MATPOWER's. As in runpp, sending p delivers p (1 - loss_percent / 100) - loss_mw."""

from typing import Any

import numpy as np

from csdrcore.common.arrays import Reals
from csdrcore.opf import columns as col
from csdrcore.opf.files.nets.grid import Grid
from csdrcore.opf.files.nets.tidy import first_of, refuse_rows
from csdrcore.opf.files.nets.units import UNLIMITED, blank_rows, limits_in
from csdrcore.opf.origin import Caveat


def _has_losses(lines: Any) -> Any:
    return (lines.loss_percent != 0) | (lines.loss_mw != 0)


def _flow_ranges(lines: Any) -> tuple[Reals, Reals]:
    """Of the power sent, which is negative from the to end. With losses, it keeps the direction of p_mw."""
    least, most = limits_in("dcline", lines, "min_p_mw", "max_p_mw")
    is_signed, is_reversed = (lines.min_p_mw < 0).to_numpy(), (lines.p_mw < 0).to_numpy()
    least = np.where(lines.min_p_mw.isna(), 0, least)
    refuse_rows("dcline", lines, least > most, "max_p_mw", "but must not be negative")
    low, high = np.where(is_reversed & ~is_signed, [-most, -least], [least, most])
    one_way = _has_losses(lines).to_numpy()
    low = np.where(one_way & ~is_reversed, np.maximum(low, 0), low)
    high = np.where(one_way & is_reversed, np.minimum(high, 0), high)
    refuse_rows("dcline", lines, low > high, "p_mw", "a direction that min_p_mw and max_p_mw rule out")
    return low, high


def dc_table(grid: Grid) -> Reals:
    """At rows of the buses."""
    lines = grid.live("dcline")
    refuse_rows("dcline", lines, lines.loss_percent >= 100, "loss_percent", "but must be below 100")
    table, is_reversed = np.zeros((len(lines), col.DC_LOSS1 + 1)), (lines.p_mw < 0).to_numpy()
    table[:, col.F_BUS], table[:, col.T_BUS] = grid.rows_of(lines.from_bus), grid.rows_of(lines.to_bus)
    table[:, [col.DC_STATUS, col.DC_VF, col.DC_VT]] = 1
    table[:, [col.DC_QMINF, col.DC_QMAXF]] = limits_in("dcline", lines, "min_q_from_mvar", "max_q_from_mvar").T
    table[:, [col.DC_QMINT, col.DC_QMAXT]] = limits_in("dcline", lines, "min_q_to_mvar", "max_q_to_mvar").T
    # The case has pt = (1 - LOSS1) pf - LOSS0 in both directions. A reversed line has pf = kept pt + loss_mw.
    kept, fixed_loss = 1 - lines.loss_percent.to_numpy() / 100, lines.loss_mw.to_numpy()
    table[:, col.DC_LOSS0] = np.where(is_reversed, fixed_loss / kept, fixed_loss)
    table[:, col.DC_LOSS1] = 1 - np.where(is_reversed, 1 / kept, kept)
    # The case has a negative limit on pt, and any other on pf. A reversed line that sends nothing has pf = loss_mw.
    for column, limit in zip((col.DC_PMIN, col.DC_PMAX), _flow_ranges(lines), strict=True):
        table[:, column] = np.where(is_reversed & (limit == 0), fixed_loss, limit)
    return table


def split_off_reactive_power(grid: Grid, table: Reals, rows: list[int]) -> Reals:
    """Move the reactive power at these lines' from ends to new rows of gen, since only there can it have a cost."""
    gen = blank_rows(grid, table[rows, col.F_BUS])
    gen[:, [col.QMIN, col.QMAX]] = table[rows][:, [col.DC_QMINF, col.DC_QMAXF]]
    table[rows, col.DC_QMINF] = table[rows, col.DC_QMAXF] = 0
    return gen


def dc_caveats(grid: Grid) -> list[Caveat]:
    every, lines = grid.net["dcline"], grid.live("dcline")
    one_end = every.in_service & ((grid.rows_of(every.from_bus) < 0) != (grid.rows_of(every.to_bus) < 0))
    both_ways = _has_losses(lines) & (lines.min_p_mw < 0) & (lines.max_p_mw.fillna(UNLIMITED) > 0)
    is_ambiguous = (lines.p_mw < 0) & (lines.min_p_mw < 0) & (lines.max_p_mw.fillna(UNLIMITED) > -lines.min_p_mw)
    findings = (
        (every, one_end, True, "{} has an end that no slack supplies and is left out, whereas runpp keeps the other"),
        (lines, _has_losses(lines), False, "loss_percent and loss_mw of {} count as in runpp, and not as in runopp"),
        (lines, lines.p_mw == 0, False, "{} has a p_mw of 0 and sends from from_bus, whereas runopp reverses it"),
        (lines, (lines.p_mw == 0) & (lines.loss_mw != 0), True, "{} is idle and takes loss_mw from to_bus, whereas "
         "runpp takes it from from_bus: the bound need not hold for that"),
        (lines, lines.min_p_mw.fillna(0) != 0, False, "min_p_mw of {} holds, whereas runopp ignores it"),
        (lines, both_ways, True, "{} has losses and keeps the direction of p_mw, though min_p_mw allows both: the "
         "bound need not hold for the other"),
        (lines, (lines.loss_mw != 0) & bool(grid.net.options["enforce_p_lims"]), True, "{} loses loss_mw even when "
         "idle, whereas with enforce_p_lims runpp clips what it delivers at 0: the bound need not hold for that"),
        (lines, is_ambiguous, True, "{} has a negative min_p_mw, so that and not max_p_mw limits what it sends from "
         "to_bus: the bound need not hold if max_p_mw was meant for the direction of p_mw"),
    )  # fmt: skip
    return [
        Caveat(text.format(first_of("dcline", table, chosen)), is_omission)
        for table, chosen, is_omission, text in findings
        if chosen.any()
    ]
