"""What stationary equilibria and their branches show of themselves."""

from collections.abc import Sequence

import numpy as np

from mfg2gen.output.summaries import assignments, some_states, telling_states, warning_notes
from mfg2gen.output.summary import Summary
from mfg2gen.records.labels import name_of_state
from mfg2gen.records.long_run import KINDS, Diagram, Rest

_DIGITS = 8


def _with(parameters: dict[str, float]) -> str:
    return f", with {assignments(parameters)}" * bool(parameters)


def one(rest: Rest) -> Summary:
    shown = some_states(len(rest.states))
    rows = [[name_of_state(rest.states[k]), rest.theta[k], rest.U[k]] for k in shown]
    facts = {"mean cost": rest.mean_cost, **rest.means}
    notes = [f"These are {len(shown)} of {len(rest.states)} states."] * (len(shown) < len(rest.states))
    notes.append(
        ", ".join([*filter(None, [rest.known_stability]), *(f"{name} {x:.{_DIGITS}g}" for name, x in facts.items())])
    )
    return Summary(
        f"A stationary equilibrium{_with(rest.parameters)}:",
        ["state", "theta", "U"],
        rows,
        notes + warning_notes(rest.warnings),
        _DIGITS,
    )


def several(members: Sequence[Rest], warnings: Sequence[str]) -> Summary:
    title = f"{len(members)} stationary {'equilibrium' if len(members) == 1 else 'equilibria'}"
    if not members:
        return Summary(title)
    first, shown = members[0], telling_states(np.array([member.theta for member in members]))
    shown = shown[:0] if first.means and len(shown) < len(first.states) else shown
    header = [*(f"theta_{name_of_state(first.states[k])}" for k in shown), *first.means, "mean cost", "stability"]
    rows = [[*x.theta[shown], *x.means.values(), x.mean_cost, x.known_stability or "not asked for"] for x in members]
    return Summary(f"{title}{_with(first.parameters)}:", header, rows, warning_notes(warnings), _DIGITS)


def diagram(found: Diagram) -> Summary:
    count, values = len(found.branches), np.concatenate([branch.values for branch in found.branches])
    title = f"{count} branch{'es' * (count != 1)} for {found.parameter} "
    title += f"from {values.min():.6g} to {values.max():.6g}{_with(found.parameters)}"
    if not found.bifurcations:
        return Summary(f"{title}. There is no bifurcation.", notes=warning_notes(found.warnings))
    shown = telling_states(np.array([x.theta for x in found.bifurcations]))
    header = ["", found.parameter, *(f"theta_{name_of_state(found.network.states[k])}" for k in shown)]
    rows = [[KINDS[x.kind], x.value, *x.theta[shown]] for x in found.bifurcations]
    return Summary(f"{title}:", header, rows, warning_notes(found.warnings), _DIGITS)
