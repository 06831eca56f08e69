"""Random networks with every modelled element, built around a known feasible operating point."""

import numpy as np

import csdrcore as csdr
from csdrcore.opf import columns as col

BASE = 100.0


def _flows(branch, v):
    """At both ends in MVA, from the pi model."""
    f, t = (branch[:, end].astype(int) - 1 for end in (col.F_BUS, col.T_BUS))
    tap = np.where(branch[:, col.TAP] == 0, 1, branch[:, col.TAP]) * np.exp(1j * np.deg2rad(branch[:, col.SHIFT]))
    inner, y, b = v[..., f] / tap, 1 / (branch[:, col.BR_R] + 1j * branch[:, col.BR_X]), 0.5j * branch[:, col.BR_B]
    sent, received = (
        inner * ((y + b) * inner - y * v[..., t]).conj(),
        v[..., t] * ((y + b) * v[..., t] - y * inner).conj(),
    )
    return f, t, BASE * sent, BASE * received


def planted_network(seed, n, periods, rating="apparent"):
    """The case, the loads and voltages of each period, and the cost of that point. Many limits pass through it."""
    rng = np.random.default_rng(seed)

    def around(values, scale, infinite=np.inf):
        """Limits that are reached, loose or absent."""
        room = rng.choice([0, 0.1, 1, 1, np.inf], (2, values.shape[1])) * scale
        low, high = values.min(axis=0) - room[0], values.max(axis=0) + room[1]
        return np.maximum(low, -infinite), np.minimum(high, infinite)

    v = rng.uniform(0.93, 1.07, (periods, n)) * np.exp(0.15j * rng.normal(size=(periods, n)))
    ends = np.array(
        [(k, rng.integers(k)) for k in range(1, n)] + [rng.choice(n, 2, replace=False) for _ in range(n // 2)]
    )
    ends = rng.permuted(np.vstack([ends, ends[:1]]), axis=1)
    m = len(ends)
    branch = np.zeros((m, 13))
    branch[:, :2], branch[:, col.BR_STATUS], branch[:, col.BR_X] = ends + 1, 1, 10 ** rng.uniform(-2, -0.5, m)
    branch[:, col.BR_R], branch[:, col.BR_B] = branch[:, col.BR_X] * rng.uniform(0, 0.5, m), rng.uniform(0, 0.2, m)
    branch[:, col.TAP], branch[:, col.SHIFT] = rng.choice([0, 0.92, 1.1], m), rng.choice([0, 0, -12, 5], m)
    f, t, sent, received = _flows(branch, v)
    powers = np.array([sent, received])
    rated = {"apparent": powers, "real": powers.real, "current": powers / np.array([v[:, f], v[:, t]])}[rating]
    branch[:, col.RATE_A] = abs(rated).max(axis=(0, 1)) * rng.choice([0, 1 + 1e-12, 1.1, 2], m)
    branch[:, col.ANGMIN], branch[:, col.ANGMAX] = around(np.angle(v[:, f] / v[:, t], deg=True), 20, 360)
    one_sided = (branch[:, col.ANGMIN] == -360) | (branch[:, col.ANGMAX] == 360)
    branch[one_sided, col.ANGMIN], branch[one_sided, col.ANGMAX] = -360, 360

    bus = np.zeros((n, 13))
    bus[:, col.BUS_I], bus[:, col.BUS_TYPE] = np.arange(1, n + 1), [3] + [1] * (n - 1)
    bus[:, [col.GS, col.BS]] = rng.choice([0, 0, 5, -20], (n, 2))
    low, bus[:, col.VMAX] = around(abs(v), 0.05)
    bus[:, col.VMIN] = np.maximum(low, 0)

    at = np.append([0, 0], rng.integers(n, size=n // 2))
    output = rng.uniform(10, 200, (periods, len(at))) + 1j * rng.uniform(-50, 50, (periods, len(at)))
    gen = np.zeros((len(at), 10))
    gen[:, col.GEN_BUS], gen[:, col.GEN_STATUS] = at + 1, 1
    (gen[:, col.PMIN], gen[:, col.PMAX]), (gen[:, col.QMIN], gen[:, col.QMAX]) = (
        around(output.real, 50),
        around(output.imag, 50),
    )
    quadratic, linear = rng.uniform(0.01, 0.1, len(at)), rng.uniform(5, 40, len(at))
    gencost = np.column_stack([np.tile([2, 0, 0, 3], (len(at), 1)), quadratic, linear, 0 * at])

    dcline, dc = np.zeros((1, 17)), rng.uniform(5, 40, (3, periods, 1))
    dcline[0, [col.F_BUS, col.T_BUS, col.DC_STATUS, col.DC_LOSS0, col.DC_LOSS1]] = n, 1, 1, 1, 0.03
    for first, values in zip((col.DC_PMIN, col.DC_QMINF, col.DC_QMINT), dc, strict=True):
        dcline[:, first], dcline[:, first + 1] = around(values, 4)

    loads = -(bus[:, col.GS] - 1j * bus[:, col.BS]) * abs(v) ** 2
    delivered = 0.97 * dc[0] - 1 + 1j * dc[2]
    for buses, power in ((f, -sent), (t, -received), (at, output), ([n - 1], 1j * dc[1] - dc[0]), ([0], delivered)):
        np.add.at(loads, (slice(None), buses), power)
    cost = float(((quadratic * output.real + linear) * output.real).sum())
    return csdr.opf.Case(BASE, bus, gen, branch, gencost, dcline, rating=rating), loads, v, cost
