"""The planner of an epidemic in age groups, by Radau collocation in CasADi, with IPOPT. It finds one local optimum."""

import casadi
import numpy as np

from benchmarks.peers.acceleration import Array

BETA, ONSET, RECOVERY, HORIZON = 0.3, 0.2, 0.1, 200
_DEGREE = 5


def solve(contacts: Array, harm: Array, start: Array, intervals: int = 10) -> tuple[Array, Array]:
    """U(0) and θ(T), to about 5e-5. The values are the multipliers of the start, and shares are within a group."""
    groups, nodes, width = len(harm), intervals * _DEGREE, HORIZON / intervals
    shares, choice = casadi.SX.sym("shares", 3 * groups), casadi.SX.sym("choice", groups)
    healthy, exposed, ill = casadi.vertsplit(shares, groups)
    cases = BETA * choice * healthy * (contacts / groups @ ill)
    drift = casadi.vertcat(-cases, cases - ONSET * exposed, ONSET * exposed - RECOVERY * ill)
    cost = (2 * casadi.dot(healthy, (1 - choice) ** 2) + casadi.dot(harm, ill)) / groups
    path, plan = casadi.MX.sym("path", 3 * groups, nodes + 1), casadi.MX.sym("plan", groups, nodes)
    drifts, costs = casadi.Function("law", [shares, choice], [drift, cost]).map(nodes)(path[:, 1:], plan)

    slopes, _, weights = casadi.collocation_coeff(casadi.collocation_points(_DEGREE, "radau"))
    derivative, first = casadi.DM(nodes + 1, nodes), groups * start.reshape(groups, 4)[:, :3].T.ravel()
    for k in range(0, nodes, _DEGREE):
        derivative[k : k + _DEGREE + 1, k : k + _DEGREE] = slopes
    problem = {
        "x": casadi.veccat(path, plan),
        "f": width * costs @ casadi.repmat(weights, intervals),
        "g": casadi.veccat(first - path[:, 0], path @ derivative - width * drifts),
    }
    quiet = {"print_level": 0, "sb": "yes", "tol": 1e-8, "mu_strategy": "adaptive"}
    ipopt = casadi.nlpsol("planner", "ipopt", problem, {"expand": True, "print_time": False, "ipopt": quiet})
    counts = [len(first), path.numel() - len(first), plan.numel()]
    guess = np.append(np.tile(first, nodes + 1), np.full(plan.numel(), 0.7))
    low, high = np.repeat([-np.inf, 0, 0], counts), np.repeat([np.inf, np.inf, 1], counts)
    found = ipopt(x0=guess, lbx=low, ubx=high, lbg=0, ubg=0)
    U = groups * found["lam_g"].full()[: len(first)].reshape(3, groups).T
    final = found["x"].full()[counts[1] : path.numel()].reshape(3, groups).T / groups
    recovered = start.reshape(groups, 4).sum(axis=1) - final.sum(axis=1)
    return np.column_stack([U, np.zeros(groups)]).ravel(), np.column_stack([final, recovered]).ravel()
