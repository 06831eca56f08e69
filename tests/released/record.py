"""Stores what the installed release writes: `python record.py FOLDER CHECKOUT`, with that release's checkout."""

import gzip
import json
import pickle
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandapower.networks
import surface

import csdrcore as csdr


def public_values(value):
    """An object's public content as JSON, to compare after unpickling."""
    if hasattr(value, "toarray"):
        entries = value.tocoo()
        return public_values([entries.shape, entries.row, entries.col, entries.data])
    if isinstance(value, np.ndarray | np.generic):
        return [value.real.tolist(), value.imag.tolist()] if np.iscomplexobj(value) else value.tolist()
    if isinstance(value, dict):
        return {key: public_values(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [public_values(inner) for inner in value]
    if isinstance(value, BaseException):
        return [type(value).__name__, str(value)]
    if not hasattr(value, "__dataclass_fields__"):
        return value
    members = {name: getattr(value, name) for name in surface.public_members(value)}
    return {name: public_values(inner) for name, inner in members.items() if not callable(inner)}


def record(folder, checkout):
    folder.mkdir(exist_ok=True)
    (folder / "surface.txt").write_text("".join(f"{fact}\n" for fact in surface.facts()))
    (folder / "result.json").write_text(surface.run(f"solve example --json -o {folder / 'solved.m'}")[1])
    (folder / "periods.json").write_text(surface.run("solve example --json --periods 1,0.9 --ramp 0.2")[1])
    surface.run(f"convert example -o {folder / 'exported.dat-s'}")
    objects = surface.examples()
    with tempfile.TemporaryDirectory() as scratch:
        named = Path(scratch, "named.m")
        named.write_text((folder / "solved.m").read_text() + "mpc.bus_name = {'north'; 'south'};")
        objects["named case"] = csdr.opf.read_case(named)
        objects["stored program"] = csdr.formats.read_program(folder / "exported.dat-s")
        objects["net result"] = csdr.opf.solve(pandapower.networks.case6ww())
        broken = csdr.opf.read_case("example")
        broken.gen[0, 0] = 99
        objects["row failure"] = csdr.opf.solve_many([broken])[0]
        shutil.copytree(checkout / "benchmarks", Path(scratch, "benchmarks"))
        command = [sys.executable, "-m", "benchmarks", "custom", "--cases", "example", "--results", "."]
        subprocess.run(command, cwd=scratch, check=True)
        shutil.copy(Path(scratch, "custom.jsonl"), folder)
    (folder / "objects.pickle.gz").write_bytes(gzip.compress(pickle.dumps(objects), mtime=0))
    (folder / "objects.json.gz").write_bytes(gzip.compress(json.dumps(public_values(objects)).encode(), mtime=0))


if __name__ == "__main__":
    record(*(Path(argument).resolve() for argument in sys.argv[1:]))
