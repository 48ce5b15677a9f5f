"""Commands that solve. Each docstring is the command's help."""

import warnings
from argparse import Namespace
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mfg2gen
from mfg2gen.base.files import located
from mfg2gen.errors import DoesNotApply, SolveError
from mfg2gen.output.figures import style

if TYPE_CHECKING:
    from mfg2gen.output.summary import Summary
    from mfg2gen.results.solution import Solution
    from mfg2gen.solver import Solver

_LOWEST = (
    "It is the tipping share of the equilibrium of lowest potential. Other equilibria may start on either side of it, "
    "and a finite game may tip elsewhere: see `equilibria` and `-f players`."
)
_SELECTION = {
    "potential": _LOWEST,
    "characteristics": _LOWEST,
    "players": "It is the tipping share of the equilibrium that the game of n + 1 players selects, which need not be "
    "that of lowest potential: see `equilibria`.",
}
_GAME = ("horizon", "parameters")
_GRID = (*_GAME, "n", "dt", "order", "upsilon_range", "threads")
_SOLVE = (*_GRID, "formulation", "times", "tolerance")


def _solver(options: Namespace) -> "Solver":
    if options.plot:
        style.require_format(options.plot)
    if isinstance(getattr(options, "theta0", None), Path):
        options.theta0 = _stored_start(options.theta0)
    return mfg2gen.load(options.model) if located(options.model).is_dir() else mfg2gen.build(options.model)


def _stored_start(file: Path) -> Any:
    from mfg2gen.records.long_run import StationaryData

    stored = mfg2gen.load_solution(file)
    members = list(stored) if isinstance(stored, list) else [stored]
    if not all(isinstance(member, StationaryData) for member in members):
        raise SolveError(
            f"{file} holds no stationary equilibrium to start from. Write one with `mfg2gen stationary -o`."
        )
    if len(members) > 1:
        raise SolveError(
            f"{file} holds {len(members)} stationary equilibria. Write one with `mfg2gen stationary --from`."
        )
    return members[0]


def _require_a_plot(options: Namespace, name: str) -> None:
    if getattr(options, name) and not options.plot:
        raise SolveError(f"--{name} chooses what --plot draws. Add --plot FILE.")


def _pick(options: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names}


def _events(solver: "Solver", options: Namespace) -> str:
    try:
        return str(solver.events(**_pick(options, _GAME)))
    except SolveError as error:
        return f"The events are not known. {error}"


def _error(solution: "Solution") -> str:
    import numpy as np

    from mfg2gen.output import summaries

    name = solution.main_field
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", mfg2gen.ResultWarning)  # The run itself has given them.
            error = solution.estimate_error()[name][0]
    except SolveError as failure:
        return f"The error is not known. {failure}"
    if np.isnan(error).all():
        return "The error is not known."
    what = "distance from the mean-field limit" if solution.formulation == "players" else "error"
    worst = solution.grid[np.unravel_index(np.nanargmax(error), error.shape)[0]]
    place = summaries.shares_in_words(solution.network, worst) if worst.ndim else f"{solution.grid_name} = {worst:.4g}"
    return (
        f"Estimated {what} in {name}: {np.nanmedian(error):.1e} at a typical node, and at most {np.nanmax(error):.1e}, "
        f"at {place}."
    )


def _save(path: str | None, result: Any) -> None:
    if path:
        result.save(path)
        print(f"Wrote {path}.")


def _draw(path: str | None, plot: Callable[..., object]) -> None:
    if path:
        figure = style.offscreen()
        plot(ax=figure.subplots())
        style.save(figure, path)
        print(f"Wrote {path}.")


def solve(options: Namespace) -> None:
    """Solve one formulation."""
    from mfg2gen.output import summaries
    from mfg2gen.output.files import spreadsheet

    _require_a_plot(options, "kind")
    if options.field and not (options.plot or options.animate):
        raise SolveError("--field chooses what --plot or --animate draws. Add one of them.")
    if options.output:
        spreadsheet.is_wanted(options.output)
    solver = _solver(options)
    solution = solver.solve(**_pick(options, _SOLVE))
    print(summaries.solution(solution, rows=11)._replace(notes=()))
    _save(options.output, solution)
    print(_error(solution))
    if is_on_the_line := len(solution.states) == 2:
        print(_events(solver, options))
    if is_on_the_line and len(places := solution.shocks()[0]):
        print(f"On this grid, a shock stands at {solution.grid_name} = {', '.join(f'{x:.4f}' for x in places)}.")
        print(_SELECTION.get(solution.formulation, "This form does not put a shock where any equilibrium does."))
    _draw(
        options.plot,
        lambda ax: solution.plot(ax, options.kind or ("profiles" if is_on_the_line else "values"), options.field),
    )
    if options.animate:
        solution.animate(options.animate, options.field)
        print(f"Wrote {options.animate}.")


def compare(options: Namespace) -> None:
    """Solve every grid formulation, and set them side by side as the paper does."""
    from mfg2gen.output.figures import comparison
    from mfg2gen.output.summary import Summary
    from mfg2gen.records.settings import FORMULATIONS
    from mfg2gen.solving.line.options import DEFAULT_N

    solver, runs, absent = _solver(options), {}, []
    solver._games.model.require_two_states("`compare`", "`mfg2gen solve`, with each formulation")
    times = [0, solver.horizon if options.horizon is None else options.horizon]
    for name, formulation in FORMULATIONS.items():
        chosen: dict[str, Any] = _pick(options, _GRID) | {"times": times}
        chosen |= {} if formulation.is_dual else {"upsilon_range": None}
        chosen |= {"order": 1} if name == "players" else {}
        try:
            if formulation.orders:
                runs[name] = solver.solve(name, **chosen)
        except SolveError as error:
            if not formulation.is_dual and not isinstance(error, DoesNotApply):
                raise
            absent.append(str(error))
    notes = [*_events(solver, options).splitlines(), *dict.fromkeys(absent)]
    print("\n".join(notes))
    rows = [(name, f"{largest:.2e}", f"{mean:.2e}") for name, largest, mean in comparison.distances(runs)]
    print(f"\n{Summary('', ['At t = 0', 'largest', 'mean'], rows)}")
    if options.plot:
        steps = f"dt = {options.dt:g}" if options.dt else "automatic steps"
        style.save(comparison.figure(runs, [f"n = {options.n or DEFAULT_N:g}, {steps}.", *notes]), options.plot)
        print(f"Wrote {options.plot}.")


def _for_one_result(options: Namespace) -> "Solver":
    """Refuse now what could not be written later."""
    from mfg2gen.output.files import spreadsheet

    _require_a_plot(options, "field")
    if options.output:
        spreadsheet.is_wanted(options.output)
    return _solver(options)


def _report(options: Namespace, found: Any, summary: "Summary", field: Any) -> None:
    """Print or save a result. The warnings have been printed already."""
    print(summary._replace(notes=[note for note in summary.notes if not note.startswith("Warning")]))
    _save(options.output, found)
    _draw(options.plot, lambda ax: found.plot(ax, field))


def equilibria(options: Namespace) -> None:
    """List the equilibria from some starting shares."""
    from mfg2gen.output import summaries

    solver = _for_one_result(options)
    found = (solver.equilibrium if options.one else solver.equilibria)(options.theta0, **_pick(options, _GAME))
    summary = summaries.paths(found, (), found.completeness, None) if isinstance(found, list) else summaries.path(found)
    _report(options, found, summary, options.field)


def optimum(options: Namespace) -> None:
    """Set the planner's path beside the equilibria: the costs, the price of anarchy, and the taxes."""
    from mfg2gen.output import summaries
    from mfg2gen.output.summary import Summary
    from mfg2gen.solving.planner.optimum import anarchy

    solver = _for_one_result(options)
    plan = solver.optimum(options.theta0, **_pick(options, _GAME))
    _report(options, plan, summaries.plan(plan), options.field)
    found = solver.equilibria(options.theta0, **_pick(options, _GAME))
    best, worst, gap, price = anarchy(plan, list(found))
    rows = [
        ("optimum", plan.cost),
        *([("best equilibrium", best), ("worst equilibrium", worst)] if len(found) > 1 else [("equilibrium", best)]),
    ]
    notes = [
        f"The price of anarchy is {price:.7g}."
        if price > 0
        else f"The worst equilibrium costs {gap:.7g} more than the optimum."
    ]
    if found.completeness != "unique":
        notes.append(f"The list of {len(found)} equilibria is {found.completeness}.")
    print(f"\n{Summary('', ['', 'cost'], rows, notes, 10)}")


def stationary(options: Namespace) -> None:
    """List the stationary equilibria, or follow their branches along a parameter."""
    if len(options.vary or ()) > 1:
        raise SolveError("Branches follow one parameter. For more, use `mfg2gen sweep -f stationary`.")
    solver = _for_one_result(options)
    if options.vary:
        ((name, span),) = options.vary.items()
        branches = solver.branches(name, span, options.parameters, guess=options.theta0)
        _report(options, branches, branches._summary(), options.field)
    else:
        found = solver.stationary(options.theta0, options.parameters)
        _report(options, found, found._summary(), options.field or "theta")


def sweep(options: Namespace) -> int:
    """Solve over a grid of parameters."""
    if not options.output and not options.plot:
        raise SolveError("The sweep would keep nothing. Add -o sweep.nc, or --plot sweep.png.")
    _require_a_plot(options, "field")
    if options.plot and len(options.vary) > 2:
        raise SolveError("--plot draws a sweep over one or two names. Leave it out, and select from the file later.")
    solver, shares = _solver(options), options.equilibria
    with _cluster(options.scheduler) as client:
        data = solver.sweep(
            options.vary, executor=client, events=options.events, path=options.output,
            theta0=options.theta0,
            equilibria=shares[0] if isinstance(shares, list) and len(shares) == 1 else shares, **_pick(options, _SOLVE),
        )  # fmt: skip
    solved = int((data["error"] == "").sum())
    print(f"Solved {solved} of {data['error'].size} points." + (f" Wrote {options.output}." if options.output else ""))
    if solved:
        _draw(options.plot, lambda ax: mfg2gen.plot_sweep(data, options.field, ax))
    return 0 if solved else 1


def _cluster(address: str | None) -> AbstractContextManager[Any]:
    if address is None:
        return nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise SolveError("--scheduler needs Dask. Install it with `pip install distributed`.") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SolveError(f"Cannot reach a Dask scheduler at {address}: {error}. Check the address.") from error
