"""What solve, inspect and convert do."""

import sys
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import csdrcore as csdr
from csdrcore.cli import conversion_report, json_output, study
from csdrcore.cli.inputs import refuse_case_flags, solved
from csdrcore.common.files import require_writable
from csdrcore.conversion.convert import CONVERSION_OPTIONS
from csdrcore.conversion.converted import decomposition_of
from csdrcore.conversion.reformulation.choice import Reformulation
from csdrcore.display import figures, plots, report
from csdrcore.errors import InputError
from csdrcore.formats.export import writer_for
from csdrcore.formats.reading import holds_program
from csdrcore.opf.api import relaxed_model
from csdrcore.opf.bound.certifier import Certifier
from csdrcore.opf.bound.relaxation import RelaxedModel
from csdrcore.opf.files.writing import require_case_name
from csdrcore.solver.application import Application
from csdrcore.solver.effort import expected_effort
from csdrcore.solver.settings import Settings


@dataclass(frozen=True)
class _Request:
    input: str
    options: dict[str, Any]
    json: bool
    output: Path | None
    plot: Path | None

    @cached_property
    def is_program(self) -> bool:
        return holds_program(Path(self.input))

    @property
    def name(self) -> str:
        return Path(self.input).name


def run(options: dict[str, Any]) -> int:
    """Everything that can be refused without solving is refused first."""
    command, (source, *others) = options.pop("command"), options.pop("input")
    if "ramp" in options and "loads" not in options:
        raise InputError("--ramp needs --periods")
    if others or "summary" in options:
        return study.run([source, *others], options)
    options.pop("jobs", None)
    request = _Request(
        source, options, options.pop("json", False), options.pop("output", None), options.pop("plot", None)
    )
    if request.is_program:
        refuse_case_flags(source, options)
    if request.plot:
        figures.require_plottable(request.plot)
    if request.output:
        require_writable(request.output)
    return _solve(request) if command == "solve" else _convert(request)


def _solve(request: _Request) -> int:
    if request.output:
        if request.is_program or "loads" in request.options:
            raise InputError("solve -o writes a solved case for one period; use --json for this result")
        require_case_name(request.output)
    result = solved(request.input, request.options)
    print(json_output.dumps(result) if request.json else report.solved(request.name, result))
    if request.output and result.buses is None:
        print(f"csdrcore: warning: there is no operating point, so {request.output} was not written", file=sys.stderr)
    elif request.output:
        csdr.opf.write_case(result, request.output)
    if request.plot:
        figures.save(plots.of_solve(request.name, result), request.plot)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return int(result.status in ("failed", "time_limit"))


def _effort(relaxed: RelaxedModel | None, converted: csdr.ConvertedProgram, conversion: Any) -> dict[str, Any]:
    decomposition = decomposition_of(converted)
    if relaxed is None:
        application = Application(Reformulation.none(decomposition.data).without_noise().presolved())
    else:
        application = Certifier(relaxed, Settings.tolerance)
    solver, *amounts = expected_effort(application, conversion, decomposition)
    gigabytes, gigaflops = (None if amount is None else amount / 1e9 for amount in amounts)
    return {"solver": solver, "expected_gigabytes": gigabytes, "expected_gigaflops": gigaflops}


def _convert(request: _Request) -> int:
    if request.output:
        writer_for(request.output)
        if request.output.exists() and Path(request.input).exists() and request.output.samefile(request.input):
            raise InputError(f"{request.output}: the converted program would replace its own input")
    conversion = {name: request.options.pop(name) for name in CONVERSION_OPTIONS if name in request.options}
    relaxed = None if request.is_program else relaxed_model(request.input, **request.options)
    if relaxed is None:
        stored = csdr.formats.read_program(request.input)
        program, scale, offset = stored.program, stored.scale, stored.offset
    else:
        program, scale, offset = relaxed.program.public(), -1.0, relaxed.offset
    converted = csdr.convert(program, **conversion)
    summary = conversion_report.conversion_summary(converted)
    if request.output:
        csdr.formats.write_program(converted, request.output, scale=scale, offset=offset)
        is_sedumi = request.output.suffix.lower() == ".mat"
        summary |= {"output": str(request.output), "scale": -scale if is_sedumi else scale, "offset": offset}
    else:
        summary |= _effort(relaxed, converted, conversion)
    print(json_output.dumps(summary) if request.json else conversion_report.converted(request.name, summary))
    if request.plot:
        figures.save(plots.of_conversion(request.name, converted), request.plot)
    return 0
