"""What inspect and convert say of a converted program."""

from typing import Any

import numpy as np

from csdrcore.conversion.converted import ConvertedProgram, decomposition_of
from csdrcore.display.report import page, size_row
from csdrcore.solver.progress import effort_in_words


def conversion_summary(program: ConvertedProgram) -> dict[str, Any]:
    orders, counts = np.unique(program.cliques.sizes, return_counts=True)
    return {
        **decomposition_of(program).sizes(),
        "original_blocks": len(program.program.dims["s"]),
        "original_order": sum(program.program.dims["s"]),
        "block_orders": [
            {"order": int(order), "count": int(count)} for order, count in zip(orders, counts, strict=True)
        ],
    }


def converted(name: str, summary: dict[str, Any]) -> str:
    headline = f"{name}: {summary['original_blocks']} block(s) of total order {summary['original_order']:,}"
    r, s = summary["constraints"], summary["consistency_constraints"]
    rows = [
        size_row(summary),
        ("(r + s) / r", f"{(r + s) / max(r, 1):.2f}"),
        ("count x order", ", ".join(f"{row['count']}x{row['order']}" for row in summary["block_orders"]) or "none"),
    ]
    if "output" in summary:
        rows.append(("written", summary["output"]))
        rows.append(("objective", f"{summary['scale']:g} * (the file's optimal value) + {summary['offset']!r}"))
        return page(headline, rows)
    rows.append(("solver", summary["solver"] + ", which needs no conversion" * (summary["solver"] == "low-rank")))
    if summary["expected_gigabytes"] is None:
        rows.append(("a solve needs", "more memory than is available, even for its analysis"))
    else:
        rows.append(("a solve needs", effort_in_words(summary["expected_gigabytes"], summary["expected_gigaflops"])))
    return page(headline, rows)
