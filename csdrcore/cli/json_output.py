"""Results as strict JSON, under the names of their attributes."""

import json
import math
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from csdrcore.opf.tables import Table

_LEFT_OUT = ("case", "y", "s", "z")


def _plain(value: Any) -> Any:
    if isinstance(value, Table):
        value = value.rows()
    elif is_dataclass(value):
        names = [field.name for field in fields(value) if field.name not in _LEFT_OUT and field.name[0] != "_"]
        value = {name: getattr(value, name) for name in names}
    elif sp.issparse(value):
        lower = sp.tril(value, format="coo")
        value = {"rows": lower.row, "columns": lower.col, "real": lower.data.real, "imag": lower.data.imag}
    elif isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def dumps(result: Any, **first: Any) -> str:
    """Infinite numbers become null, and a Hermitian matrix the entries of its lower triangle."""
    return json.dumps(first | _plain(result), allow_nan=False)
