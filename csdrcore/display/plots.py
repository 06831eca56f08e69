"""Pictures of a conversion and of a solve."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from csdrcore.common.arrays import Reals, inverse_permutation
from csdrcore.conversion.converted import ConvertedProgram, decomposition_of
from csdrcore.conversion.pattern import aggregate_graph
from csdrcore.conversion.solution import Report
from csdrcore.display import network_panels
from csdrcore.display.figures import BLUE, GREEN, ORANGE, new_figure
from csdrcore.errors import import_extra
from csdrcore.opf.result import Bounds, Round, is_tightened

_PIXELS = 400  # a larger pattern is binned


def _draw_pattern(axes: Any, converted: ConvertedProgram) -> None:
    colors, patches = (import_extra(f"matplotlib.{name}", "plot") for name in ("colors", "patches"))
    graph, tree = aggregate_graph(decomposition_of(converted).data), converted.tree
    position = inverse_permutation(tree.ordering) if tree else np.arange(graph.n)
    n, pixels = max(graph.n, 1), min(max(graph.n, 1), _PIXELS)
    image = np.zeros((pixels, pixels))
    for level, ends in enumerate(
        (decomposition_of(converted).layout.lower_entries()[:2], graph.edges(), (np.arange(graph.n),) * 2), 1
    ):
        i, j = (position[end] * pixels // n for end in ends)
        image[i, j] = image[j, i] = level
    shades = colors.ListedColormap(["white", ORANGE, BLUE])
    axes.imshow(image, cmap=shades, vmin=0, vmax=2, extent=(0, n, n, 0), interpolation="nearest")
    legend = [patches.Patch(color=BLUE, label="data"), patches.Patch(color=ORANGE, label="fill")]
    if tree:
        own = tree.cliques.sizes - tree.separators.sizes
        starts = np.cumsum(own) - own
        for start, size in zip(starts[own * pixels >= n], own[own * pixels >= n], strict=True):
            axes.add_patch(patches.Rectangle((start, start), size, size, fill=False, color=GREEN, linewidth=0.9))
        legend.append(patches.Patch(fill=False, color=GREEN, label="clique, less its separator"))
    axes.legend(handles=legend, loc="upper center", bbox_to_anchor=(0.5, -0.05), ncols=3, frameon=False)
    axes.set_title("Pattern in elimination order" if tree else "Pattern")


def of_conversion(name: str, converted: ConvertedProgram) -> Any:
    figure, (left, right) = new_figure(
        f"{name}: {converted.blocks} cliques of order up to {converted.largest_block}", 2
    )
    _draw_pattern(left, converted)
    orders, counts = np.unique(converted.cliques.sizes, return_counts=True)
    right.vlines(orders, 0, counts, color=BLUE, linewidth=4)
    right.set(title="Clique sizes", xlabel="order", ylabel="cliques", xlim=(0, None), ylim=(0, None))
    right.locator_params(integer=True)
    return figure


def _draw_rounds(axes: Any, rounds: tuple[Round, ...]) -> None:
    if tightened := [number for number, row in enumerate(rounds) if is_tightened(row)]:
        axes.axvspan(rounds[tightened[0] - 1].seconds, rounds[-1].seconds, color=GREEN, alpha=0.12, label="tightening")
    for field, color in (("upper_bound", ORANGE), ("lower_bound", BLUE)):
        bounds = np.array([getattr(row, field) for row in rounds], float)
        if np.isfinite(bounds).any():
            axes.step(
                [row.seconds for row in rounds], bounds, "o-", where="post", color=color, label=field.replace("_", " ")
            )
            axes.legend()
    axes.set(title="Bounds after each round", xlabel="seconds", xlim=(0, None))
    axes.ticklabel_format(axis="y", useOffset=False)


def _draw_convergence(axes: Any, result: Report) -> None:
    for field, label in (("gap", "gap"), ("primal_residual", "residual of x"), ("dual_residual", "residual of z")):
        axes.semilogy([max(getattr(row, field), 1e-17) for row in result.history], marker=".", label=label)
    axes.set(title="Convergence", xlabel="iteration", ylabel="relative error")
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.legend()


def _draw_ratios(axes: Any, ratios: Reals) -> None:
    axes.semilogy(np.arange(1, len(ratios) + 1), np.sort(ratios), ".", color=BLUE)
    axes.set(title="Eigenvalue ratios (large means rank one)", xlabel="blocks, sorted", ylabel="λ₁ / λ₂")
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)


def of_solve(name: str, result: Report) -> Any:
    title = f"{name}: {result.status} after {result.iterations} iterations"
    panels: list[Callable[[Any], None]] = [partial(_draw_convergence, result=result)]
    if isinstance(result, Bounds):
        panels = network_panels.panels_of(result) + panels
        if (ratios := result.block_eigenvalue_ratios) is not None and np.isfinite(ratios).any():
            panels.append(partial(_draw_ratios, ratios=ratios[np.isfinite(ratios)]))
        if len(result.rounds) > 1:
            panels.append(partial(_draw_rounds, rounds=result.rounds))
        if result.point == "relaxation" and result.upper_bound is None:
            title += "; these are the relaxation's values, and no operating point"
    figure, every = new_figure(title, len(panels))
    for draw, axes in zip(panels, every, strict=True):
        draw(axes)
        axes.grid(alpha=0.3)
    return figure
