"""Reads a case from a MATLAB file, a MAT file or a dictionary."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from csdrcore.errors import InputError
from csdrcore.files import decode, read_bytes
from csdrcore.matfiles import load_mat
from csdrcore.opf import columns as col
from csdrcore.opf.case import TABLES, Case, RowError
from csdrcore.opf.files.catalog import find_case
from csdrcore.opf.files.matlab.statements import Script
from csdrcore.validation import real_array

_REQUIRED = ("baseMVA", "bus", "gen", "branch")


def read_case(source: Any) -> Case:
    """Read a case from a path (.m or .mat), a case name, or a dict of PYPOWER or pandapower."""
    if isinstance(source, Case):
        return source
    if isinstance(source, Mapping):
        return _from_fields(_find_struct(source, "the dictionary")[1], "case")
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"case must be a Case, a path, a case name or a dict, not {type(source).__name__}")
    path = find_case(os.fsdecode(source))
    content = read_bytes(path)
    script = None
    if content.startswith(b"MATLAB ") or path.suffix.lower() == ".mat":
        variables = load_mat(content, path)
    else:
        script = Script(decode(content, path), str(path))
        variables = _returned(script)
    prefix, fields = _find_struct(variables, str(path))
    try:
        return _from_fields(fields, path.name.partition(".")[0])
    except RowError as error:
        line = script.line_of((*prefix, error.table), error.row) if script else None
        raise InputError(f"{path}{f', line {line}' if line else ''}: {error}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _returned(script: Script) -> dict[str, Any]:
    """Files of version 1 return the tables one by one, and in a fixed order."""
    outputs, variables = script.outputs, script.variables
    if len(outputs) >= len(_REQUIRED):
        names = (*_REQUIRED, "areas", "gencost")
        return {"version": "1"} | {
            name: variables[out] for name, out in zip(names, outputs, strict=False) if out in variables
        }
    return {name: variables[name] for name in outputs or variables if name in variables}


def _find_struct(variables: Mapping[Any, Any], where: str) -> tuple[tuple[str, ...], Mapping[Any, Any]]:
    structs = {(name,): value for name, value in variables.items() if isinstance(value, Mapping) and "bus" in value}
    if "bus" in variables and ("mpc",) not in structs:
        structs = {(): variables}
    if len(structs) > 1 and ("mpc",) not in structs:
        raise InputError(f"{where}: there are several cases ({', '.join(str(name[0]) for name in structs)})")
    if not structs:
        raise InputError(f"{where}: this is not a MATPOWER case, as it has no bus table")
    prefix = ("mpc",) if ("mpc",) in structs else next(iter(structs))
    fields = structs[prefix]
    if hasattr(fields["bus"], "columns") and "vn_kv" in fields["bus"].columns:
        raise InputError(f"{where}: this is a pandapower network; pass what its converter to_mpc or to_ppc returns")
    for name in _REQUIRED:
        if name not in fields:
            raise InputError(f"{where}: the case has no {name}; is it truncated?")
    return prefix, fields


def _from_fields(fields: Mapping[Any, Any], name: str) -> Case:
    tables: dict[str, Any] = {key: real_array(fields[key], key) for key in TABLES if fields.get(key) is not None}
    for key in _REQUIRED[1:]:
        tables[key] = np.atleast_2d(tables.get(key, []))
    version = str(np.squeeze(fields.get("version", ""))).removesuffix(".0")
    if version not in ("", "1", "2"):
        raise InputError(f"version {version[:20]!r} of the case format is not supported")
    if version == "1" or (not version and tables["gen"].shape[1] in (10, 14) and tables["branch"].shape[1] in (15, 17)):
        # There, later columns hold results, not capability curves and angle limits.
        tables["gen"], tables["branch"] = tables["gen"][:, : col.PC1], tables["branch"][:, : col.ANGMIN]
    extras = {key: value for key, value in fields.items() if key not in (*TABLES, "baseMVA", "version")}
    return Case(fields["baseMVA"], **tables, name=name, extras=extras)
