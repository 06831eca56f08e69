"""Puts a result into the tables of a pandapower net."""

from typing import Any

import numpy as np

from csdrcore.errors import InputError
from csdrcore.opf import columns as col
from csdrcore.opf.files.nets.conversion import case_of_internal, is_net, own_generators
from csdrcore.opf.files.nets.internal import Internal, inside_pandapower, pandapower_function
from csdrcore.opf.files.solved import solved_case
from csdrcore.opf.result import Result


def solved_net(net: Any, result: Result) -> Any:
    """A copy of the net that was solved, with the result in `res_bus`, `res_line` and the rest, as after runopp."""
    if not is_net(net) or not isinstance(result, Result):
        raise InputError("solved_net needs a pandapower net, and the Result for it")
    case = solved_case(result)
    with inside_pandapower("take this result"):
        internal = Internal.of(net)
        if case_of_internal(internal, "").origin.elements != case.origin.elements:
            raise InputError("the result is not for this net: their elements in service differ")
        ppci, ends = internal.ppci, internal.dc_ends()
        ppci["bus"][:, [col.VM, col.VA, col.LAM_P, col.LAM_Q]] = case.bus[:, [col.VM, col.VA, col.LAM_P, col.LAM_Q]]
        ppci["branch"][:, col.PF : col.MU_SF] = case.branch[:, col.PF : col.MU_SF]
        powers, (source, target) = ppci["gen"][:, col.PG : col.QG + 1], ends[(ends >= 0).all(axis=1)].T
        powers[:] = 0
        powers[own_generators(internal)] = case.gen[:, [col.PG, col.QG]]
        powers[source] = case.dcline[:, [col.DC_PF, col.DC_QF]] * np.array([-1, 1])
        powers[target] = case.dcline[:, [col.DC_PT, col.DC_QT]]
        ppci.update({key: case.extras[key] for key in ("f", "success", "et")})
        ppc = pandapower_function("results._copy_results_ppci_to_ppc")(ppci, internal.ppc, mode="opf")
        pandapower_function("results._extract_results")(internal.net, ppc)
        pandapower_function("auxiliary._clean_up")(internal.net)
    internal.net["OPF_converged"], internal.net["converged"] = result.upper_bound is not None, False
    return internal.net
