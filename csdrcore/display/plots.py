"""Pictures of a conversion and of a solve."""

from pathlib import Path
from typing import Any

import numpy as np

from csdrcore.common.arrays import inverse_permutation
from csdrcore.common.files import atomic_output, require_writable
from csdrcore.conversion.converted import ConvertedProgram, decomposition_of
from csdrcore.conversion.pattern import aggregate_graph
from csdrcore.conversion.solution import Report
from csdrcore.errors import InputError, import_extra
from csdrcore.opf.result import Round, is_tightened

_FORMATS = (".png", ".svg", ".pdf")
_PIXELS = 400  # a larger pattern is binned
_DATA, _FILL, _CLIQUE = "#173b6c", "#f0a860", "#1a9868"


def require_plottable(path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: the name of a picture must end in {', '.join(_FORMATS)}")
    require_writable(path)
    import_extra("matplotlib", "plot")


def _figure(title: str, panels: int) -> tuple[Any, Any]:
    figure = import_extra("matplotlib.figure", "plot").Figure(figsize=(6 * panels, 5.8), layout="constrained")
    figure.suptitle(title, parse_math=False)
    return figure, figure.subplots(1, panels, squeeze=False)[0]


def _save(figure: Any, path: Path) -> None:
    with atomic_output(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=130)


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
    shades = colors.ListedColormap(["white", _FILL, _DATA])
    axes.imshow(image, cmap=shades, vmin=0, vmax=2, extent=(0, n, n, 0), interpolation="nearest")
    legend = [patches.Patch(color=_DATA, label="data"), patches.Patch(color=_FILL, label="fill")]
    if tree:
        own = tree.cliques.sizes - tree.separators.sizes
        starts = np.cumsum(own) - own
        for start, size in zip(starts[own * pixels >= n], own[own * pixels >= n], strict=True):
            axes.add_patch(patches.Rectangle((start, start), size, size, fill=False, color=_CLIQUE, linewidth=0.9))
        legend.append(patches.Patch(fill=False, color=_CLIQUE, label="clique, less its separator"))
    axes.legend(handles=legend, loc="upper center", bbox_to_anchor=(0.5, -0.05), ncols=3, frameon=False)
    axes.set_title("Pattern in elimination order" if tree else "Pattern")


def draw_conversion(name: str, converted: ConvertedProgram, path: Path) -> None:
    figure, (left, right) = _figure(f"{name}: {converted.blocks} cliques of order up to {converted.largest_block}", 2)
    _draw_pattern(left, converted)
    orders, counts = np.unique(converted.cliques.sizes, return_counts=True)
    right.vlines(orders, 0, counts, color=_DATA, linewidth=4)
    right.set(title="Clique sizes", xlabel="order", ylabel="cliques", xlim=(0, None), ylim=(0, None))
    right.locator_params(integer=True)
    _save(figure, path)


def _draw_rounds(axes: Any, rounds: tuple[Round, ...]) -> None:
    if tightened := [number for number, row in enumerate(rounds) if is_tightened(row)]:
        axes.axvspan(
            rounds[tightened[0] - 1].seconds, rounds[-1].seconds, color=_CLIQUE, alpha=0.12, label="tightening"
        )
    for field, color in (("upper_bound", _FILL), ("lower_bound", _DATA)):
        bounds = np.array([getattr(row, field) for row in rounds], float)
        if np.isfinite(bounds).any():
            axes.step(
                [row.seconds for row in rounds], bounds, "o-", where="post", color=color, label=field.replace("_", " ")
            )
            axes.legend()
    axes.set(title="Bounds after each round", xlabel="seconds", xlim=(0, None))
    axes.xaxis.get_major_locator().set_params(integer=False)
    axes.ticklabel_format(axis="y", useOffset=False)


def draw_solve(name: str, result: Report, path: Path) -> None:
    ratios = getattr(result, "block_eigenvalue_ratios", None)
    ratios = np.zeros(0) if ratios is None else np.sort(ratios[np.isfinite(ratios)])
    rounds = getattr(result, "rounds", ())
    title = f"{name}: {result.status} after {result.iterations} iterations"
    figure, axes = _figure(title, 1 + bool(len(ratios)) + (len(rounds) > 1))
    for field, label in (("gap", "gap"), ("primal_residual", "residual of x"), ("dual_residual", "residual of z")):
        axes[0].semilogy([max(getattr(row, field), 1e-17) for row in result.history], marker=".", label=label)
    axes[0].set(title="Convergence", xlabel="iteration", ylabel="relative error")
    axes[0].legend()
    if len(ratios):
        axes[1].semilogy(np.arange(1, len(ratios) + 1), ratios, ".", color=_DATA)
        axes[1].set(title="Eigenvalue ratios (large means rank one)", xlabel="blocks, sorted", ylabel="λ₁ / λ₂")
    for panel in axes:
        panel.grid(alpha=0.3)
        panel.xaxis.get_major_locator().set_params(integer=True)
    if len(rounds) > 1:
        _draw_rounds(axes[-1], rounds)
    _save(figure, path)
