"""Reads the file of pandapower's to_json as plain data. Its own reader imports and calls what a file names."""

import json
import re
from typing import Any

from csdrcore.errors import InputError, import_extra
from csdrcore.opf.files.nets.internal import inside_pandapower, pandapower_function

_SCALARS = ("version", "format_version", "f_hz", "sn_mva")
_CURVES = ("trafo_characteristic_table", "shunt_characteristic_table", "q_capability_curve_table")
_UNUSED = re.compile(r"_.*|res_.*|controller|group|measurement")
_PLAIN_TYPE = re.compile(r"(?:u?int|U?Int)(?:8|16|32|64)|[fF]loat(?:32|64)|bool|boolean")


def _parsed(value: Any, what: str) -> Any:
    """pandapower nests JSON inside strings."""
    try:
        return json.loads(value) if isinstance(value, str) else value
    except json.JSONDecodeError as error:
        raise InputError(f"{what} is not valid JSON: {error}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{what} is nested too deeply, or holds a number that is too long") from None


def _plain(value: Any) -> Any:
    """A tagged number or sequence stands for itself, and any other tagged object for nothing."""
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if not isinstance(value, dict):
        return value
    inner = value.get("_object")
    return _plain(inner) if isinstance(inner, int | float | list) else None


def _typed(values: Any, kind: str, name: str) -> Any:
    """pandas would turn 1.5 into an integer, or any text into True, without a word."""
    if not _PLAIN_TYPE.fullmatch(kind):
        return values.infer_objects() if kind == "None" else values
    if not any(isinstance(value, str | list) or (value is None and kind == "bool") for value in values):
        typed = values.astype(kind.replace("float32", "float64"))
        if not (values.notna() & (typed != values)).any():
            return typed
    raise InputError(f"{name} holds a value that is not of its type {kind}")


def _frame(name: str, stored: dict[str, Any]) -> Any:
    pandas, content = import_extra("pandas", "pandapower"), _parsed(stored.get("_object"), f"the table {name}")
    if stored.get("orient") != "split" or not isinstance(content, dict):
        raise InputError(f"the table {name} is in an old layout: load the file with pandapower, and save it again")
    columns, rows = content["columns"], content["data"]
    if len(set(columns)) != len(columns) or any(len(row) != len(columns) for row in rows):
        raise InputError(f"the table {name} does not have one value in each column of each row")
    frame = pandas.DataFrame(
        _plain(rows), index=content["index"] or pandas.Index([], "int64"), columns=columns, dtype=object
    )
    for column in columns:
        frame[column] = _typed(frame[column], str(stored.get("dtype", {}).get(column)), f"{name}.{column}")
    return frame


def net_of_json(text: str) -> Any:
    top = _parsed(text, "the file")
    is_net = isinstance(top, dict) and top.get("_class") == "pandapowerNet"
    if not is_net or not isinstance(stored := _parsed(top.get("_object"), "the net"), dict):
        raise InputError("this JSON is no net as pandapower.to_json writes it")
    net = pandapower_function("create.create_empty_network")(add_stdtypes=False)
    tables = [name for name, value in net.items() if hasattr(value, "columns") and not _UNUSED.fullmatch(name)]
    with inside_pandapower("read this net"):
        for name in stored.keys() & {*tables, *_CURVES}:
            net[name] = _frame(name, stored[name])
        for name in ("bus", "line", "load", "version", "f_hz", "sn_mva"):
            if name not in stored:
                raise InputError(f"the net has no {name}")
        net.update({name: _plain(stored.get(name, stored["version"])) for name in _SCALARS})
        for table in (net.bus, net.line):
            table["geo"] = None
        pandapower_function("convert_format.convert_format")(net, donot_open_newer=False)
        if "q_capability_characteristic" in stored:
            pandapower_function("control.util.auxiliary.create_q_capability_characteristics_object")(net)
    return net
