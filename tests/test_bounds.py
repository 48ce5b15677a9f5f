"""Interval bounds, crossings and cells, against brute force."""

import numpy as np
import pytest
from helpers import close

from mfg2gen.formulas import graph
from mfg2gen.formulas.features import features
from mfg2gen.formulas.graph import Formula, number, variable
from mfg2gen.formulas.inputs import Input, Role
from mfg2gen.formulas.intervals import Interval, enclose
from mfg2gen.formulas.operations import OPERATIONS
from mfg2gen.formulas.signs import is_nonnegative
from mfg2gen.formulas.values import evaluate

X, Y = Input(Role.OTHER, 0), Input(Role.OTHER, 1)
x, y = variable(X), variable(Y)
UNIT = {X: Interval(0.0, 1.0), Y: Interval(0.0, 1.0)}
BINARY = ("+", "*", "**", "max", "min", "atan2", "<", "<=", "==", "!=")
OTHERS = ("and", "or", "not", "cases", "heaviside", "polygamma")
FORMULAS = {
    **{name: Formula(name, x, y) for name in BINARY},
    **{name: Formula(name, x) for name in OPERATIONS if name not in BINARY + OTHERS},
    **{f"x**{power}": Formula("**", x, number(power)) for power in (-3, -2, -0.5, 0.5, 2, 3)},
    **{f"polygamma {n}": Formula("polygamma", number(n), x) for n in (0, 1)},
    "heaviside": Formula("heaviside", x, number(0.5)),
    "logic": Formula(
        "or",
        Formula("and", Formula("<", x, y), Formula("not", Formula("<", x, number(1)))),
        Formula("<", y, number(-2)),
    ),
    "cases": Formula("cases", Formula("log", x), Formula("<", y, x), y, Formula("<", y, number(1))),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_bounds_hold_every_value_and_close_in(name):
    random = np.random.default_rng(0)
    low = random.normal(0, 3, (2, 500))
    width = 10 ** random.uniform(-3, 1, (2, 500))
    bounds = enclose(FORMULAS[name], dict(zip((X, Y), map(Interval, low, low + width), strict=True)))
    values = evaluate(
        FORMULAS[name],
        dict(zip((X, Y), low[:, None] + width[:, None] * random.uniform(size=(2, 200, 500)), strict=True)),
    )
    slack = 1e-12 * np.abs(values)
    assert (((values >= bounds.low - slack) & (values <= bounds.high + slack)) | np.isnan(values)).all()
    small = (width.max(axis=0) < 0.1) & np.isfinite(values).all(axis=0)
    with np.errstate(invalid="ignore"):
        is_close = bounds.high - bounds.low <= 2 * np.ptp(values, axis=0) + 1e-12
    assert is_close[small].mean() > (0.4 if "gamma" in name else 0.9)


def test_every_crossing_is_found_however_near_to_another():
    level = (x - number(0.3)) * (x - number(0.30000001)) * Formula("sin", number(100) * x + number(0.5))
    exact = np.sort([0.3, 0.30000001, *((np.pi * np.arange(1, 32) - 0.5) / 100)])
    close(features([Formula("sign", level)], X, UNIT).jumps, exact, 1e-12)


def pulse(centre, width, along=x):
    return Formula("exp", -Formula("**", (along - number(centre)) * number(1 / width), number(2)))


@pytest.mark.parametrize("seed", range(5))
def test_a_small_pulse_on_a_large_trend_gets_cells_of_its_own(seed):
    random = np.random.default_rng(seed)
    centre, width = random.uniform(), 10 ** random.uniform(-7, -2)
    found = features([number(1e6) * x + pulse(centre, width)], X, UNIT)
    assert evaluate(pulse(centre, width), {X: found.knots}).max() > 0.5 and len(found.knots) < 200


def test_a_spot_in_two_inputs_is_seen_along_both():
    exponent = pulse(0.3, 1e-4).arguments[0] + pulse(0.7, 1e-3, y).arguments[0]
    for name, centre, width in ((X, 0.3, 1e-4), (Y, 0.7, 1e-3)):
        assert np.abs(features([Formula("exp", exponent)], name, UNIT).knots - centre).min() < width


def test_a_sign_is_proved_refuted_or_left_open():
    edges = {name: np.array(span) for name, span in UNIT.items()}
    assert is_nonnegative(x * x - x * y + y * y + number(0.01), edges).is_proved
    point = is_nonnegative(number(0.999) - pulse(0.3, 1e-6) * pulse(0.7, 1e-5, y), edges).counter_example
    close([point[X], point[Y]], [0.3, 0.7], 1e-6)
    assert is_nonnegative(x * x - number(2) * x * y + y * y, edges) == (False, None)


def test_a_graph_is_stored_as_text():
    assert graph.restore(graph.dump(FORMULAS)) == FORMULAS
