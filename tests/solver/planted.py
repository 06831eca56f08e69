"""Cone programs whose answers are known by construction, in any units."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

KINDS = ("lp", "socp", "sdp")
STATUSES = ("optimal", "infeasible", "unbounded")


@dataclass
class Planted:
    arguments: dict
    status: str
    value: float


def _pair(rng, dims, complementary):
    """Two vectors in the cone: orthogonal, or both interior."""
    active = rng.random(dims["l"]) < 0.5
    active[:2] = True, False
    parts = [rng.uniform(0.5, 2, (2, dims["l"])) * (np.array([~active, active]) if complementary else 1)]
    for n in dims["q"]:
        tail = rng.normal(size=n - 1)
        head = np.linalg.norm(tail) * (1 if complementary else 2)
        parts.append(np.array([[head, *tail], [head, *-tail]]))
    for n in dims["s"]:
        basis, values = np.linalg.qr(rng.normal(size=(n, n)))[0], rng.uniform(0.5, 2, (2, n))
        if complementary:
            rank = rng.integers(1, n)
            values[0, rank:] = values[1, :rank] = 0
        parts.append(np.array([(basis * row @ basis.T).ravel() for row in values]))
    return np.hstack(parts)


def _symmetrized(matrix, dims):
    at = dims["l"] + sum(dims["q"])
    for n in dims["s"]:
        block = matrix[at : at + n * n].reshape(n, n, -1)
        matrix[at : at + n * n] = (block + block.transpose(1, 0, 2)).reshape(n * n, -1)
        at += n * n
    return matrix


def _row_factors(rng, dims, spread):
    def factors(n):
        return 10 ** rng.uniform(-spread / 2, spread / 2, n)

    blocks = [np.sqrt(np.outer(d, d)).ravel() for d in map(factors, dims["s"])]
    return np.concatenate([factors(dims["l"]), np.repeat(factors(len(dims["q"])), dims["q"]), *blocks])


def planted(seed, kind, status, spread=12):
    """Rows and columns are scaled over `spread` orders of magnitude. Loose bounds and dependent rows are added."""
    rng = np.random.default_rng(seed)
    n, p = int(rng.integers(3, 14)), int(rng.integers(0, 3))
    dims = {
        "l": int(rng.integers(2 * n, 3 * n) if kind == "lp" else rng.integers(3, n + 3)),
        "q": rng.integers(2, 8, 3 * (kind == "socp")).tolist(),
        "s": rng.integers(2, 7, 2 * (kind == "sdp")).tolist(),
    }
    (s, z), (inner_s, inner_z) = _pair(rng, dims, True), _pair(rng, dims, False)
    density = rng.choice([0.3, 1.0])
    G = _symmetrized(rng.normal(size=(len(s), n)) * (rng.random((len(s), n)) < density), dims)
    A, x, y = rng.normal(size=(p, n)), rng.normal(size=n), rng.normal(size=p)
    if status == "optimal":
        h, b, c = G @ x + s, A @ x, -G.T @ z - A.T @ y
    elif status == "infeasible":
        G -= np.outer(z, G.T @ z + A.T @ y) / (z @ z)
        h, b, c = G @ x + inner_s, A @ x, -G.T @ inner_z
        h -= z * (z @ inner_s + rng.uniform(0.01, 1)) / (z @ z)
    else:
        G, A = G - np.outer(G @ x + s, x) / (x @ x), A - np.outer(A @ x, x) / (x @ x)
        feasible = rng.normal(size=n)
        h, b, c = G @ feasible + inner_s, A @ feasible, rng.normal(size=n)
        c -= x * (c @ x + rng.uniform(0.01, 1)) / (x @ x)
    value = float(c @ x)

    # The bounds leave the planted point inside, and the planted ray of x open.
    chosen = rng.random(n) < rng.choice([0, 0.3, 1])
    bounds, limits = -np.diag(np.sign(x))[chosen], 10 ** rng.uniform(3, 10, chosen.sum())
    if status != "unbounded":
        bounds, limits = np.vstack([bounds, -bounds]), np.tile(limits, 2)
    mixed = rng.random((2, dims["l"])) * (rng.random((2, dims["l"])) < 0.3)
    G, h = np.vstack([bounds, mixed @ G[: dims["l"]], G]), np.concatenate([limits, mixed @ h[: dims["l"]], h])
    dims["l"] += len(limits) + 2
    mixed = rng.integers(-2, 3, (2 * bool(p), p))
    A, b = np.vstack([A, mixed @ A]), np.append(b, mixed @ b)

    rows = _row_factors(rng, dims, spread)
    equalities, columns = (10 ** rng.uniform(-spread / 2, spread / 2, size) for size in A.shape)
    arguments = {"c": c * columns, "G": rows[:, None] * G * columns, "h": rows * h, "dims": dims}
    return Planted(arguments | {"A": equalities[:, None] * A * columns, "b": equalities * b}, status, value)


def h_infinity(cp, rng):
    n = int(rng.integers(4, 14))
    A, B, C = rng.normal(size=(n, n)), rng.normal(size=(n, 2)), rng.normal(size=(2, n))
    A -= (scipy.linalg.eigvals(A).real.max() + rng.choice([0.01, 0.1, 1])) * np.eye(n)
    P, gain = cp.Variable((n, n), PSD=True), cp.Variable()
    lemma = cp.bmat([[A.T @ P + P @ A + C.T @ C, P @ B], [B.T @ P, -gain * np.eye(2)]])
    return cp.Problem(cp.Minimize(gain), [lemma << 0])


def lasso(cp, rng):
    m, n = rng.integers(20, 120, 2)
    D = rng.normal(size=(m, n)) * 10 ** rng.uniform(-1, 2)
    b = D @ (rng.normal(size=n) * (rng.random(n) < 0.2)) * 10 ** rng.uniform(0, 2) + rng.normal(size=m)
    x, weight = cp.Variable(n), 10 ** rng.uniform(-3, -0.5) * np.abs(D.T @ b).max()
    return cp.Problem(cp.Minimize(cp.sum_squares(D @ x - b) + weight * cp.norm1(x)))


def predictive_control(cp, rng):
    n, m, steps = int(rng.integers(3, 10)), int(rng.integers(1, 4)), int(rng.integers(10, 40))
    A, B = np.eye(n) + 0.1 * rng.normal(size=(n, n)), rng.normal(size=(n, m))
    A /= max(1, np.abs(scipy.linalg.eigvals(A)).max() / 1.03)
    x, u = cp.Variable((n, steps + 1)), cp.Variable((m, steps))
    constraints = [
        x[:, 0] == rng.normal(size=n) * 10 ** rng.uniform(0, 2),
        x[:, 1:] == A @ x[:, :-1] + B @ u,
        cp.abs(u) <= 1,
    ]
    if rng.random() < 0.5:
        return cp.Problem(cp.Minimize(cp.sum_squares(x) + 0.1 * cp.sum_squares(u)), constraints)
    return cp.Problem(
        cp.Minimize(sum(cp.sum_squares(x[:, k + 1]) + cp.sum_squares(u[:, k]) for k in range(steps))), constraints
    )
