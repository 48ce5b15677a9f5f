"""What stationary equilibria and their branches show of themselves."""

from collections.abc import Sequence

import numpy as np

from mfg2gen.output.summaries import assignments, some_states, telling_states, warning_notes
from mfg2gen.output.summary import Summary
from mfg2gen.records.labels import name_of_state
from mfg2gen.records.long_run import KINDS, BranchesData, StationaryData

_DIGITS = 8


def _with(parameters: dict[str, float]) -> str:
    return f", with {assignments(parameters)}" if parameters else ""


def one(steady: StationaryData) -> Summary:
    shown = some_states(len(steady.states))
    rows = [[name_of_state(steady.states[k]), steady.theta[k], steady.U[k]] for k in shown]
    facts = {"mean cost": steady.mean_cost, **steady.means}
    notes = [f"These are {len(shown)} of {len(steady.states)} states."] if len(shown) < len(steady.states) else []
    notes.append(
        ", ".join([*filter(None, [steady.known_stability]), *(f"{name} {x:.{_DIGITS}g}" for name, x in facts.items())])
    )
    return Summary(
        f"A stationary equilibrium{_with(steady.parameters)}:",
        ["state", "theta", "U"],
        rows,
        notes + warning_notes(steady.warnings),
        _DIGITS,
    )


def several(members: Sequence[StationaryData], warnings: Sequence[str]) -> Summary:
    title = f"{len(members)} stationary {'equilibrium' if len(members) == 1 else 'equilibria'}"
    if not members:
        return Summary(title)
    first, shown = members[0], telling_states(np.array([member.theta for member in members]))
    shown = shown[:0] if first.means and len(shown) < len(first.states) else shown
    header = [*(f"theta_{name_of_state(first.states[k])}" for k in shown), *first.means, "mean cost", "stability"]
    rows = [[*x.theta[shown], *x.means.values(), x.mean_cost, x.known_stability or "not asked for"] for x in members]
    return Summary(f"{title}{_with(first.parameters)}:", header, rows, warning_notes(warnings), _DIGITS)


def diagram(found: BranchesData) -> Summary:
    count, values = len(found.branches), np.concatenate([branch.values for branch in found.branches])
    title = f"{count} {'branch' if count == 1 else 'branches'} for {found.parameter} "
    title += f"from {values.min():.6g} to {values.max():.6g}{_with(found.parameters)}"
    if not found.bifurcations:
        return Summary(f"{title}. There is no bifurcation.", notes=warning_notes(found.warnings))
    shown = telling_states(np.array([x.theta for x in found.bifurcations]))
    header = ["", found.parameter, *(f"theta_{name_of_state(found.network.states[k])}" for k in shown)]
    rows = [[KINDS[x.kind], x.value, *x.theta[shown]] for x in found.bifurcations]
    return Summary(f"{title}:", header, rows, warning_notes(found.warnings), _DIGITS)
