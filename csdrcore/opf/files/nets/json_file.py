"""Reads the file of pandapower's to_json as plain data. Its own reader imports and calls what a file names."""

import json
import re
from contextlib import suppress
from typing import Any

import numpy as np

from csdrcore.errors import InputError
from csdrcore.opf.files.nets.library import empty_net, inside_pandapower, pandapower_function, pandas
from csdrcore.opf.files.nets.schema import HARMLESS_TABLES, LOOKUPS, MODELLED

_SCALARS = ("version", "format_version", "f_hz", "sn_mva")
_PLAIN_TYPE = re.compile(r"(?:u?int|U?Int)(?:8|16|32|64)|[fF]loat(?:32|64)|bool|boolean")
_CURVE_CLASSES = ("Characteristic", "SplineCharacteristic", "LogSplineCharacteristic")
_SPLINE_OPTIONS = ("kind", "fill_value", "bounds_error", "extrapolate")


def _parsed(value: Any, what: str) -> Any:
    """pandapower nests JSON inside strings."""
    try:
        return json.loads(value) if isinstance(value, str) else value
    except json.JSONDecodeError as error:
        raise InputError(f"{what} is not valid JSON: {error}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{what} is nested too deeply, or holds a number that is too long") from None


def _plain(value: Any) -> Any:
    """A tagged number, flag or sequence stands for itself, and any other tagged object for nothing."""
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if not isinstance(value, dict):
        return value
    inner = value.get("_object")
    if value.get("_class") in ("bool", "bool_") and isinstance(inner, str):
        return inner == "true"
    return _plain(inner) if isinstance(inner, int | float | list) else None


def _typed(values: Any, kind: str, name: str) -> Any:
    """pandas would turn 1.5 into an integer, or any text into True, without a word."""
    if not _PLAIN_TYPE.fullmatch(kind):
        return values.infer_objects() if kind == "None" else values
    bad = values.map(
        lambda value: isinstance(value, str | list) or (value is None and kind.startswith(("b", "i", "u")))
    )
    bad = bad.astype(bool) & (values.notna() | (kind != "boolean"))
    if not bad.any():
        typed = values.astype(kind.replace("float32", "float64"))
        if not (bad := values.notna() & (typed != values)).any():
            return typed
    raise InputError(f"{name} {bad.idxmax()}: {values.name} holds a value that is not of its type {kind}")


def _is_frame(stored: Any) -> bool:
    return isinstance(stored, dict) and str(stored.get("_class")).endswith("DataFrame")


def _content(name: str, stored: Any) -> dict[str, Any]:
    content = _parsed(stored.get("_object"), f"the table {name}") if isinstance(stored, dict) else None
    if not isinstance(content, dict) or stored.get("orient") != "split":
        raise InputError(f"the table {name} is in an old layout: load the file with pandapower, and save it again")
    columns, rows = content["columns"], content["data"]
    if len(set(columns)) != len(columns) or any(len(row) != len(columns) for row in rows):
        raise InputError(f"the table {name} does not have one value in each column of each row")
    return content


def _frame(name: str, stored: Any) -> Any:
    content = _content(name, stored)
    index = content["index"] or pandas().Index([], "int64")
    frame = pandas().DataFrame(_plain(content["data"]), index=index, columns=content["columns"], dtype=object)
    for column in content["columns"]:
        frame[column] = _typed(frame[column], str(stored.get("dtype", {}).get(column)), name)
    return frame


def _other_frame(name: str, stored: dict[str, Any]) -> Any:
    """Of a table that is not modelled, it only matters whether it is in use. One that cannot be read may be."""
    with suppress(ValueError, TypeError, KeyError):
        return _frame(name, stored).filter(["in_service"])
    return pandas().DataFrame(index=[0])


def _curve(stored: Any) -> Any:
    """One of pandapower's own three kinds, made anew from its numbers. Anything else is None."""
    if not isinstance(stored, dict) or stored.get("_class") not in _CURVE_CLASSES:
        return None
    fields = _parsed(stored.get("_object"), "a characteristic")
    x, y = (np.array(_plain(fields.get(key, fields.get(f"_{key}"))), float) for key in ("x_vals", "y_vals"))
    if stored["_class"] == "LogSplineCharacteristic":
        x, y = 10**x, 10**y
    given = fields | fields.get("kwargs", {})  # early versions kept the options among the fields
    options = {key: _plain(given[key]) for key in _SPLINE_OPTIONS if key in given}
    if isinstance(options.get("fill_value"), list):
        options["fill_value"] = tuple(options["fill_value"])
    make = pandapower_function(f"control.util.characteristic.{_CURVE_CLASSES[_CURVE_CLASSES.index(stored['_class'])]}")
    scratch = {"characteristic": pandas().DataFrame(columns=["object"])}  # each adds itself to a net
    return make(scratch, x, y, interpolator_kind=fields.get("interpolator_kind", "interp1d"), **options)


def _curves(stored: Any) -> Any:
    content = _content("characteristic", stored)
    curves: list[Any] = []
    for row in content["data"]:
        curves.append(None)
        with suppress(ValueError, TypeError, AttributeError):  # an error only if a transformer needs it
            curves[-1] = _curve(row[content["columns"].index("object")])
    return pandas().DataFrame({"object": curves}, index=content["index"], dtype=object)


def _bring_up_to_date(net: Any) -> None:
    """pandapower's conversion of an older format would turn each empty `controllable` into True or False."""
    flags = {name: net[name].controllable for name in MODELLED if "controllable" in net[name]}
    for table in (net.bus, net.line):
        table["geo"] = None
    pandapower_function("convert_format.convert_format")(net, donot_open_newer=False)
    for name, values in flags.items():
        net[name]["controllable"] = values


def net_of_json(text: str) -> Any:
    top = _parsed(text, "the file")
    is_net = isinstance(top, dict) and top.get("_class") == "pandapowerNet"
    if not is_net or not isinstance(stored := _parsed(top.get("_object"), "the net"), dict):
        raise InputError("this JSON is no net as pandapower.to_json writes it")
    net = empty_net()
    with inside_pandapower("read this net"):
        for name in ("bus", "line", "load", "version", "f_hz", "sn_mva"):
            if name not in stored:
                raise InputError(f"the net has no {name}")
        net.update({name: _frame(name, stored[name]) for name in MODELLED if name in stored})
        net.update({name: _plain(stored.get(name, stored["version"])) for name in _SCALARS})
        _bring_up_to_date(net)
        for name, value in stored.items():
            if name in LOOKUPS and value is not None:
                net[name] = _curves(value) if name == "characteristic" else _frame(name, value)
            elif name.removeprefix("res_") in MODELLED.keys() - {name} and _is_frame(value):
                with suppress(ValueError, TypeError, KeyError):  # results that cannot be read count as none
                    net[name] = _frame(name, value)
            elif _is_frame(value) and name not in MODELLED and not HARMLESS_TABLES.fullmatch(name):
                net[name] = _other_frame(name, value)
        net["user_pf_options"] = {key: _plain(value) for key, value in (stored.get("user_pf_options") or {}).items()}
    return net
