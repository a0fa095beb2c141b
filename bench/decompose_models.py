"""Block problems as people write them, as plain NumPy and SciPy data.

A problem is a dict. `blocks` lists the arguments of ``subsystems.QP``. The coupling is `use`, `limit` and
`equal`, which are those of ``Resources``, or `nets`.
"""

import numpy as np
import scipy.sparse as sp

INF = np.inf


def block(q, public, P=None, G=None, h=None, A=None, b=None, lb=0.0, ub=INF):
    """One block, with sparse matrices and full vectors."""
    n = len(q)

    def matrix(M):
        return sp.csr_array((0, n)) if M is None else sp.csr_array(M, dtype=float)

    def vector(v, size):
        return np.broadcast_to(np.asarray(0.0 if v is None else v, float), size).copy()

    G, A = matrix(G), matrix(A)
    return {
        "P": None if P is None else matrix(P),
        "q": vector(q, n),
        "G": G,
        "h": vector(h, G.shape[0]),
        "A": A,
        "b": vector(b, A.shape[0]),
        "lb": vector(lb, n),
        "ub": vector(ub, n),
        "public": np.asarray(public, int),
    }


def _eye(n):
    return sp.eye_array(n, format="csr")


def _change(n):
    """The matrix of x[t] - x[t-1], with x[-1] taken as zero."""
    return sp.csr_array(_eye(n) - sp.eye_array(n, k=-1))


def _shared(blocks, use, limit, equal=False):
    limit = np.asarray(limit, float)
    return {
        "blocks": blocks,
        "use": [sp.csr_array(u) for u in use],
        "limit": limit,
        "equal": np.broadcast_to(equal, limit.shape).copy(),
    }


def _daily(rng, hours):
    """A load shape with a morning and an evening peak, at most 1."""
    t = np.arange(hours)
    shape = 0.7 - 0.2 * np.cos(2 * np.pi * (t - 4) / 24) + 0.08 * np.cos(4 * np.pi * (t - 8) / 24)
    shape *= np.where(t // 24 % 7 >= 5, 0.85, 1.0) * rng.normal(1, 0.015, hours)
    return shape / shape.max()


def _mesh(rng, nodes):
    """A ring of sites in the plane, each also joined to its two nearest; arcs go both ways."""
    places = rng.random((nodes, 2))
    places = places[np.argsort(np.arctan2(*(places - 0.5).T))]
    distance = np.linalg.norm(places[:, None] - places, axis=2)
    pairs = {(i, (i + 1) % nodes) for i in range(nodes)}
    pairs |= {(i, int(j)) for i in range(nodes) for j in np.argsort(distance[i])[1:3]}
    tail, head = np.array(sorted(pairs | {(j, i) for i, j in pairs})).T
    arcs = np.arange(len(tail))
    out = sp.csr_array((np.repeat([1.0, -1.0], len(arcs)), (np.r_[tail, head], np.r_[arcs, arcs])))
    return out, 1 + np.round(100 * distance[tail, head])


def multicommodity(nodes=20, commodities=10, seed=0, overflow=True):
    """Least-cost routing with a joint capacity on every arc. Flows have no upper bounds of their own.

    With `overflow`, a commodity may be dropped at a high price, so the problem is always feasible.
    """
    rng = np.random.default_rng(seed)
    out, length = _mesh(rng, nodes)
    arcs, demands = len(length), rng.integers(5, 30, commodities)
    blocks = []
    for amount in demands:
        supply = np.zeros(nodes)
        supply[rng.choice(nodes, 2, replace=False)] = 1, -1
        A, q = (sp.hstack([out, supply[:, None]]), np.r_[length, 2000]) if overflow else (out, length)
        blocks.append(block(q, range(arcs), A=A, b=amount * supply))
    capacity = np.round(demands.sum() * rng.uniform(0.08, 0.25, arcs) * (1 if overflow else 1.6))
    return _shared(blocks, [_eye(arcs)] * commodities, capacity)


def dispatch(hours=24, generators=10, stores=2, seed=0, quadratic=False, shedding=True):
    """Economic dispatch in MW and $/MWh: ramp limits, batteries, wind, and a balance for each hour.

    With `quadratic` the generators' costs curve, while the other blocks stay linear.
    """
    rng = np.random.default_rng(seed)
    eye, ramp, hour = _eye(hours), _change(hours)[1:], np.arange(hours)
    sizes = np.round(rng.uniform(50, 600, generators))
    blocks, use = [], []
    for size in sizes:
        price = rng.uniform(10, 80)
        P = eye * (rng.uniform(0.1, 0.6) * price / size) if quadratic else None
        blocks.append(
            block(
                np.full(hours, price),
                hour,
                P,
                sp.vstack([ramp, -ramp]),
                size * rng.uniform(0.08, 0.4),
                lb=0.2 * size,
                ub=size,
            )
        )
        use.append(eye)
    for power in sizes.sum() * rng.uniform(0.02, 0.05, stores):  # x is (discharge, charge, energy)
        start = np.r_[2 * power, np.zeros(hours - 1)]
        blocks.append(
            block(
                np.repeat([1.0, 0, 0], hours),
                range(2 * hours),
                A=sp.hstack([eye / 0.93, -0.93 * eye, _change(hours)]),
                b=start,
                lb=np.r_[np.zeros(3 * hours - 1), 2 * power],
                ub=np.repeat([power, power, 4 * power], hours),
            )
        )
        use.append(sp.hstack([eye, -eye]))
    wind = 0.15 * sizes.sum() * np.abs(np.sin(np.cumsum(rng.normal(0, 0.2, hours)) + 1))
    blocks.append(block(np.zeros(hours), hour, ub=wind))
    use.append(eye)
    if shedding:  # lost load: dear, and with no limit
        blocks.append(block(np.full(hours, 9000.0), hour))
        use.append(eye)
    return _shared(blocks, use, 0.88 * sizes.sum() * _daily(rng, hours), equal=True)


def ev_fleet(cars=30, slots=48, seed=0, wear=0.0):
    """Cars charge overnight at a time-of-use tariff, under one transformer; `wear` adds a cost on power²."""
    rng = np.random.default_rng(seed)
    step, slot = 16 / slots, np.arange(slots)
    tariff = np.select([slot < 0.3 * slots, slot < 0.5 * slots, slot < 0.85 * slots], [0.32, 0.2, 0.09], 0.2)
    blocks, even = [], np.zeros(slots)
    for _ in range(cars):
        plugged = (slot >= rng.integers(0, 0.4 * slots)) & (slot < rng.integers(0.75 * slots, slots + 1))
        power = rng.choice([3.7, 7.4, 11.0]) * plugged
        energy = min(rng.uniform(8, 45), 0.8 * step * power.sum())
        even += plugged * energy / (step * plugged.sum())
        blocks.append(
            block(
                step * tariff,
                slot,
                wear * _eye(slots) if wear else None,
                A=np.full((1, slots), step),
                b=energy,
                ub=power,
            )
        )
    return _shared(blocks, [_eye(slots)] * cars, even.max() * rng.uniform(1.0, 1.15, slots))


def production(products=20, periods=12, machines=3, seed=0):
    """Lot planning with stock and backlog. Products share machines, and overtime is bought without limit."""
    rng = np.random.default_rng(seed)
    eye, change, rows = _eye(periods), _change(periods), machines * periods
    blocks, use, load = [], [], np.zeros(machines)
    for _ in range(products):  # x is (made, stock, backlog)
        season = 1 + 0.5 * np.sin(2 * np.pi * np.arange(periods) / 12 + rng.normal(0, 0.7))
        demand, cost = np.round(rng.lognormal(5, 1.2) * season), rng.lognormal(3, 0.8)
        q = cost * np.r_[np.ones(periods), np.full(periods, 0.02), np.full(periods - 1, 0.2), 3]
        blocks.append(block(q, range(periods), A=sp.hstack([eye, -change, change]), b=demand))
        hours = rng.lognormal(-2, 0.7, machines) * (rng.random(machines) < 0.7)
        use.append(sp.kron(hours[:, None], eye))
        load += hours * demand.mean()
    blocks.append(block(np.full(rows, 60.0), range(rows)))
    return _shared(blocks, [*use, -_eye(rows)], np.repeat(0.98 * load, periods))


def two_stage(scenarios=20, plants=5, markets=8, seed=0, complete=True):
    """Build capacity now and ship later. Each scenario copies the capacities, which are joined by nets.

    With `complete` recourse, unmet demand is fined; without it, too little capacity is infeasible.
    """
    rng = np.random.default_rng(seed)
    build, ship = rng.uniform(20, 60, plants), rng.uniform(1, 30, plants * markets)
    mean = rng.lognormal(4, 0.6, markets)
    sent, received = (
        sp.kron(_eye(plants), np.ones((1, markets))),
        sp.kron(np.ones((1, plants)), _eye(markets)),
    )
    blocks = []
    for chance in rng.dirichlet(np.full(scenarios, 3.0)):  # x is (capacity, shipped, unmet)
        working = sp.diags_array(rng.uniform(0.6, 1, plants))
        G = sp.block_array([[-working, sent, None], [None, -received, -_eye(markets)]])
        h = np.r_[np.zeros(plants), -mean * rng.lognormal(0, 0.3, markets)]
        ub = np.r_[np.full(plants + plants * markets, INF), np.full(markets, INF if complete else 0)]
        blocks.append(
            block(chance * np.r_[build, ship, np.full(markets, 300)], range(plants), G=G, h=h, ub=ub)
        )
    return {"blocks": blocks, "nets": [np.arange(plants)] * scenarios}


def power_areas(areas=4, buses=10, hours=4, seed=0, quadratic=False):
    """DC optimal power flow in MW. Angles are free, and areas in a ring agree on the ties' two end angles."""
    rng = np.random.default_rng(seed)
    shape, ties = _daily(rng, 24)[8 : 8 + hours], 100 / rng.uniform(0.05, 0.2, areas)
    blocks, nets = [], []
    for a in range(areas):  # each hour's x is (angles, the two neighbours' angles, generation, lost load)
        inner = _mesh(rng, buses)[0].toarray().T
        inner = inner[inner.argmax(1) < inner.argmin(1)]
        lines = np.zeros((len(inner) + 2, buses + 2))
        lines[:-2, :buses], lines[-2, [0, buses]], lines[-1, [buses - 1, buses + 1]] = inner, (1, -1), (1, -1)
        flows = np.r_[100 / rng.uniform(0.02, 0.2, len(inner)), ties[a - 1], ties[a]][:, None] * lines
        rating = np.r_[rng.uniform(80, 250, len(inner)), 150, 150]
        A = np.c_[-(lines.T @ flows)[:buses], np.eye(buses), np.eye(buses)]
        G = np.c_[np.r_[flows, -flows], np.zeros((2 * len(flows), 2 * buses))]
        load, size = rng.uniform(20, 90, buses), rng.uniform(150, 350, buses) * (np.arange(buses) % 3 == 0)
        price, n = rng.uniform(10, 70, buses) * rng.uniform(0.6, 1.5), 3 * buses + 2
        lb = np.r_[np.full(buses + 2, -INF), np.zeros(2 * buses)]
        ub = np.r_[np.full(buses + 2, INF), size, np.full(buses, INF)]
        if a == 0:
            lb[1] = ub[1] = 0  # the reference bus
        curve = np.r_[np.zeros(buses + 2), price / 600, np.zeros(buses)]
        hour = np.arange(hours)[:, None]
        blocks.append(
            block(
                np.tile(np.r_[np.zeros(buses + 2), price, np.full(buses, 1000)], hours),
                (n * hour + [0, buses - 1, buses, buses + 1]).ravel(),
                sp.diags_array(np.tile(curve, hours)) if quadratic else None,
                sp.kron(_eye(hours), G),
                np.tile(rating, 2 * hours),
                sp.kron(_eye(hours), A),
                np.outer(shape, load).ravel(),
                np.tile(lb, hours),
                np.tile(ub, hours),
            )
        )
        own = np.array([2 * a, 2 * a + 1, 2 * a - 1, 2 * a + 2]) % (2 * areas)
        nets.append((2 * areas * hour + own).ravel())
    return {"blocks": blocks, "nets": nets}


def portfolios(accounts=10, assets=30, factors=4, seed=0):
    """Accounts with factor risk alone, so that P is semidefinite, share a limit on each asset's holding."""
    rng = np.random.default_rng(seed)
    loadings, returns = rng.normal(0, 0.1, (assets, factors)), rng.normal(0.06, 0.03, assets)
    wealth = rng.lognormal(0, 1, accounts)
    blocks = [
        block(
            -w * returns,
            range(assets),
            w * rng.uniform(2, 10) * loadings @ loadings.T,
            A=np.ones((1, assets)),
            b=1,
            ub=0.25,
        )
        for w in wealth
    ]
    return _shared(
        blocks, [w * _eye(assets) for w in wealth], wealth.sum() * rng.uniform(1.5, 4, assets) / assets
    )


def dense(count, size, resources=5, seed=0, linear=False):
    """Random dense blocks in a box, which tend to use more of a resource the more it lowers their cost."""
    rng = np.random.default_rng(seed)
    blocks, use = [], []
    for _ in range(count):
        root, q = rng.normal(size=(size, size)) / np.sqrt(size), rng.normal(size=size)
        P = None if linear else root @ root.T + 0.1 * np.eye(size)
        G, h = rng.normal(size=(2 * size, size)), rng.uniform(0.5, 2, 2 * size)
        blocks.append(block(q, range(size), P, G, h, lb=-3, ub=3))
        use.append(rng.normal(size=(resources, size)) - q / 2)
    return _shared(blocks, use, rng.uniform(0.1, 0.5, resources) * count)


def in_one_piece(problem):
    """(P, q, rows, low, high, lb, ub) of the whole problem, over the blocks' x end to end."""
    blocks = problem["blocks"]

    def joined(key):
        return np.concatenate([part[key] for part in blocks])

    def diagonal(key):
        return sp.block_diag([part[key] for part in blocks], format="csr")

    starts = np.cumsum([0, *(len(part["q"]) for part in blocks)])
    public = _eye(starts[-1])[
        np.concatenate([s + part["public"] for s, part in zip(starts[:-1], blocks, strict=True)])
    ]
    rows, low, high = (
        [diagonal("G"), diagonal("A")],
        [joined("h") - INF, joined("b")],
        [joined("h"), joined("b")],
    )
    if "use" in problem:
        rows.append(sp.hstack(problem["use"]) @ public)
        low.append(np.where(problem["equal"], problem["limit"], -INF))
        high.append(problem["limit"])
    if "nets" in problem:
        _, first, net = np.unique(np.concatenate(problem["nets"]), return_index=True, return_inverse=True)
        others = np.setdiff1d(np.arange(len(net)), first)
        rows.append(public[others] - public[first[net[others]]])
        low.append(np.zeros(len(others)))
        high.append(np.zeros(len(others)))
    P = sp.block_diag(
        [sp.csr_array((len(p["q"]),) * 2) if p["P"] is None else p["P"] for p in blocks], format="csr"
    )
    return (
        P if P.nnz else None,
        joined("q"),
        sp.vstack(rows, format="csr"),
        np.concatenate(low),
        np.concatenate(high),
        joined("lb"),
        joined("ub"),
    )
