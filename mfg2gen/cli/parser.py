"""The commands and their options."""

import argparse
import math
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from mfg2gen.base.version import __version__
from mfg2gen.cli import housekeeping, modelling, studies
from mfg2gen.errors import brief, unknown
from mfg2gen.output.files import netcdf

_MOST_VALUES = 1e7
_ENTRY = re.compile(r"(.+?)=([^=,]*)(?:,|$)(?![^=]+$)")


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number. Write it like 0.5 or 1e-5.") from None


def _numbers(text: str) -> list[float]:
    """Read a list a,b,c or a range start:stop:count."""
    if ":" not in text:
        return [_number(part) for part in text.split(",")]
    parts = [_number(part) for part in text.split(":")]
    if (
        len(parts) != 3
        or not all(map(math.isfinite, parts))
        or not parts[2].is_integer()
        or not 2 <= parts[2] <= _MOST_VALUES
    ):
        raise argparse.ArgumentTypeError(f"{text!r} is not a range. Write START:STOP:COUNT, as in 0:20:41.")
    start, stop, count = parts
    return [start + (stop - start) * k / (count - 1) for k in range(int(count) - 1)] + [stop]


def _span(text: str) -> tuple[float, ...]:
    if text.count(":") != 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a range. Write LOW:HIGH, as in 0:4.")
    return tuple(map(_number, text.split(":")))


def _start(text: str) -> float | list[float] | dict[str, float] | Path:
    """Read one share, a list of all, STATE=SHARE for some, or the file of a stationary equilibrium.

    An entry ends after its share, so a label may hold commas and equals signs, as (3, low) and >=65 do.
    """
    if text.lower().endswith(netcdf.SUFFIXES):
        return Path(text)
    if "=" not in text:
        return [_number(part) for part in text.split(",")] if "," in text else _number(text)
    pairs = _ENTRY.findall(text)
    if _ENTRY.sub("", text) or len(dict(pairs)) < len(pairs):
        raise argparse.ArgumentTypeError(
            f"write STATE=SHARE once for each state, as in S=0.9,I=0.1, not {brief(text)}."
        )
    return {name: _number(share) for name, share in pairs}


def _with_values_attached(arguments: Sequence[str]) -> list[str]:
    """Join each option to its value. A label may begin with a minus sign, and argparse would take it for an option."""
    found: list[str] = []
    for word in arguments:
        if found and found[-1] in ("--from", "--field") and word.startswith("-") and not word.startswith("--"):
            found[-1] += f"={word}"
        else:
            found.append(word)
    return found


class _Assignments(argparse.Action):
    """This collects NAME=VALUE options into a dict, with `const` to read each value."""

    def __call__(self, parser: argparse.ArgumentParser, namespace: argparse.Namespace, text: Any, *_: Any) -> None:
        name, equals, value = (part.strip() for part in text.rpartition("="))
        found = getattr(namespace, self.dest) or {}
        if not equals or name in found:
            raise argparse.ArgumentError(self, f"write {self.metavar} once for each name, not {text!r}.")
        try:
            setattr(namespace, self.dest, found | {name: self.const(value)})
        except argparse.ArgumentTypeError as error:
            raise argparse.ArgumentError(self, str(error)) from None


_START: dict[str, Any] = {
    "dest": "theta0",
    "type": _start,
    "metavar": "SHARES",
    "help": "at t = 0, as S=0.9,I=0.1 or 0.9,0.1,0, or the .nc file of a stationary equilibrium; for two states, "
    "the first share will do",
}


def _game_options(add: Callable[..., Any], has_horizon: bool = True) -> None:
    add(
        "--set", dest="parameters", action=_Assignments, const=_number, metavar="NAME=VALUE", help="a parameter's value"
    )
    if has_horizon:
        add("-T", "--horizon", type=_number, help="the horizon, which for a path may be inf (default: the model's)")
    add("--plot", metavar="FILE", help="write a figure: .png, .pdf or .svg")


def _grid_options(add: Callable[..., Any]) -> None:
    _game_options(add)
    add("-n", type=_number, help="intervals of the grid (default: 200, or fewer for more than two states)")
    add("--dt", type=_number, help="a fixed time step (default: stable automatic steps)")
    add("--order", type=int, default=1, help="1 or 5 (default: 1)")
    add("--upsilon-range", type=_number, nargs=2, metavar=("LOW", "HIGH"), help="the grid of the dual forms")
    add("--threads", type=int, help="threads for one solve (default: by the size of the job)")


def _solve_options(add: Callable[..., Any]) -> None:
    add(
        "-f",
        "--formulation",
        metavar="NAME",
        help="players, primal, potential, dual, dual_potential or characteristics; in a sweep, also "
        "equilibrium, optimum or stationary",
    )
    _grid_options(add)
    add("--times", type=_numbers, metavar="A,B,...|START:STOP:COUNT", help="the times to keep (default: six)")
    add("--tolerance", type=_number, help="the accuracy of characteristics (default: 1e-8)")


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "mfg2gen", description="Finite-state mean-field games, from SymPy to compiled solvers."
    )
    parser.add_argument("--version", action="version", version=f"mfg2gen {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND", dest="name")

    def command(function: Callable[[argparse.Namespace], int | None], model: str | None = "a model file") -> Any:
        sub = commands.add_parser(
            function.__name__, help=function.__doc__, description=function.__doc__, allow_abbrev=False
        )
        sub.set_defaults(command=function)
        if model:
            sub.add_argument("model", help=model)
        return sub

    built = "a model file, or a generated folder"
    add = command(modelling.new, "the file to write").add_argument
    add("--from", dest="example", default="starter", metavar="EXAMPLE", help=", ".join(modelling.examples()))
    add = command(modelling.build).add_argument
    add("--out", default="generated", metavar="FOLDER", help="where to write (default: generated)")
    add = command(modelling.show).add_mutually_exclusive_group().add_argument
    add("--latex", action="store_true", help="print LaTeX")
    add("--code", action="store_true", help="print the emitted Cython; needs no compiler")
    command(modelling.check)

    add = command(studies.solve, built).add_argument
    _solve_options(add)
    add("-o", "--output", metavar="FILE", help="write the solution: .nc or .csv")
    kinds = ["profiles", "map", "fold", "values", "policy", "shocks"]
    add("--kind", choices=kinds, help="what --plot draws (default: profiles; the last three are for the simplex)")
    add("--field", metavar="NAME", help="what is drawn: a field, controls or rates; on the simplex a state or a move")
    add("--animate", metavar="FILE", help="write an animation: .gif, .html or .mp4")
    _grid_options(command(studies.compare, built).add_argument)
    add = command(studies.equilibria, built).add_argument
    add("--from", required=True, **_START)
    add("--one", action="store_true", help="find one equilibrium, without a search for the others")
    _game_options(add)
    add("-o", "--output", metavar="FILE", help="write the paths: .nc or .csv")
    add("--field", metavar="NAME", help="what --plot draws: theta, U, controls, rates or means; or zeta, w, U1 or U2")
    add = command(studies.optimum, built).add_argument
    add("--from", required=True, **_START)
    _game_options(add)
    add("-o", "--output", metavar="FILE", help="write the planner's path: .nc or .csv")
    add("--field", metavar="NAME", help="what --plot draws: theta, U, controls, rates, means or taxes")
    add = command(studies.stationary, built).add_argument
    _game_options(add, has_horizon=False)
    add("--from", **_START | {"help": "shares to start the search from, which give groups that never mix their masses"})
    add(
        "--vary",
        action=_Assignments,
        const=_span,
        metavar="NAME=LOW:HIGH",
        help="follow the branches along a parameter",
    )
    add("-o", "--output", metavar="FILE", help="write them: .nc or .csv")
    add(
        "--field",
        metavar="NAME",
        help="what --plot draws: theta, U, controls or rates; with --vary, a state, a mean or mean_cost",
    )
    add = command(studies.sweep, built).add_argument
    add(
        "--vary",
        action=_Assignments,
        const=_numbers,
        required=True,
        metavar="NAME=START:STOP:COUNT",
        help="a parameter or `horizon`; or NAME=A,B,...",
    )
    _solve_options(add)
    add("-o", "--output", metavar="FILE", help="write a .nc file; the same command resumes an interrupted sweep")
    add("--events", action="store_true", help="add the times of the events")
    add("--from", **_START)
    add(
        "--equilibria",
        type=_numbers,
        nargs="?",
        const=True,
        metavar="SHARE,...",
        help="count the equilibria from these shares, or from --from",
    )
    add("--field", metavar="NAME", help="the variable that --plot draws")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")

    command(housekeeping.cache, None).add_argument("action", nargs="?", choices=["list", "clear"], default="list")
    command(housekeeping.doctor, None)

    options, left_over = parser.parse_known_args(
        _with_values_attached(sys.argv[1:] if arguments is None else arguments)
    )
    for word in left_over:
        sub = commands.choices[options.name]
        sub.error(unknown("option", word, sub._option_string_actions))
    return options
