"""Matplotlib figures that need no pyplot, and their files."""

import io
import math
from functools import partial
from pathlib import Path
from typing import Any

from csdrcore.common.files import atomic_output, require_writable
from csdrcore.errors import InputError, import_extra

BLUE, ORANGE, GREEN, GREY = "#173b6c", "#f0a860", "#1a9868", "#777777"
_FORMATS = (".png", ".svg", ".pdf")
_PER_ROW = 3


def require_plottable(path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: the name of a picture must end in {', '.join(_FORMATS)}")
    require_writable(path)
    import_extra("matplotlib", "plot")


def _as_png(figure: Any) -> bytes:
    """A notebook shows other figures only after pyplot has been used."""
    figure.savefig(file := io.BytesIO(), format="png", dpi=80)
    return file.getvalue()


def new_figure(title: str, panels: int) -> tuple[Any, list[Any]]:
    rows = math.ceil(panels / _PER_ROW)
    columns = math.ceil(panels / rows)
    size = (6 * columns, 5.8) if rows == 1 else (5 * columns, 4 * rows)
    figure = import_extra("matplotlib.figure", "plot").Figure(figsize=size, layout="constrained")
    figure._repr_png_ = partial(_as_png, figure)  # noqa: SLF001
    figure.suptitle(title, parse_math=False)
    return figure, [figure.add_subplot(rows, columns, number) for number in range(1, panels + 1)]


def save(figure: Any, path: Path) -> None:
    with atomic_output(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=130)
