"""Dates, pulses and seasons, and the error in time of automatic steps."""

import math
from functools import cache

import numpy as np
import pytest
import sympy as sp
from helpers import GRID_SCHEMES, close, example, game, quietly, reference
from scipy.integrate import quad, solve_ivp

import mfg2gen
from mfg2gen import ResultWarning, SolveError, t

sharp, smooth, weekly, season, date, width, period, trend, crowding, slope, rho, noise = SYMBOLS = sp.symbols(
    "sharp smooth weekly season date width period trend crowding slope rho noise"
)


@cache
def dated():
    """With every amplitude at zero, nothing happens."""
    pulse = sp.Piecewise((1, abs(t - date) < width / 2), (0, True))
    tax = sharp * pulse / width + smooth * sp.exp(-sp.pi * ((t - date) / width) ** 2) / width + trend * t
    tax += weekly * sp.Piecewise((2, sp.Mod(t, period) < 5 * period / 7), (-5, True))
    tax += season * sp.sin(2 * sp.pi * t / period)
    defaults = dict.fromkeys(SYMBOLS, 0) | {date: 0.4137, width: 0.001, period: 1}
    return mfg2gen.build(
        game(
            lambda m: m * sp.log(m) - m + m * sp.log(2),
            lambda i, theta: crowding * theta[i] + (tax if i == 1 else 0),
            terminal=lambda i, theta: slope * theta[i],
            rate=lambda i, j, theta, mu: mu[j] + noise * pulse / width,
            discount=rho,
            parameters=defaults,
        )
    )


def plain_w(source, edges, rate=lambda t: 0):
    """w(0) when it does not depend on ζ: the rates are exp(±w) / 2, so w_τ = source − sinh w − 2 rate w."""
    w = [0.0]
    for late, early in zip(edges[:0:-1], edges[-2::-1], strict=True):
        middle = (late + early) / 2

        def field(t, w, middle=middle):
            return np.sinh(w) + 2 * rate(middle) * w - source(t, middle)

        w = solve_ivp(field, [late, early], w, "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
    return w[0]


AROUND = [0, 0.4, 0.4132, 0.4137, 0.4142, 0.43, 1]
DAYS = np.unique(np.add.outer(np.arange(300), [0, 5 / 7, 1])) / 300
CALENDARS = {
    "a smooth pulse on a trend": (
        dict(smooth=0.3, trend=5),
        lambda: plain_w(lambda t, _: 300 * math.exp(-math.pi * (1000 * (t - 0.4137)) ** 2) + 5 * t, AROUND),
    ),
    "a short rise of a rate": (
        dict(noise=0.4, trend=2),
        lambda: plain_w(lambda t, _: 2 * t, AROUND, lambda t: 400 * (abs(t - 0.4137) < 0.0005)),
    ),
    "300 weeks": (
        dict(weekly=100, period=1 / 300),
        lambda: plain_w(lambda _, day: 200 if 300 * day % 1 < 5 / 7 else -500, DAYS),
    ),
    "256 seasons": (
        dict(season=500, period=1 / 256),
        lambda: plain_w(lambda t, _: 500 * math.sin(512 * math.pi * t), np.arange(257) / 256),
    ),
}


@pytest.mark.parametrize("name", CALENDARS)
def test_every_method_resolves_the_calendar(name):
    parameters, exact = CALENDARS[name][0], CALENDARS[name][1]()
    for formulation, order in [("players", 1), ("primal", 1), ("primal", 5), ("potential", 1), ("potential", 5)]:
        solution = dated().solve(formulation, 50, order=order, parameters=parameters)
        close(solution.interpolate(0.5, 0), exact, 1e-3 if order == 1 else 1e-6)
    (path,) = dated().equilibria(0.3, parameters=parameters)
    close(path.w[0], exact, 1e-8)
    assert path.exploitability < 1e-8


def test_the_finite_game_sees_a_short_rise_of_a_rate():
    """Both rates are ½, and 400 more for a thousandth."""
    play = dated().solve("players", 4, parameters=dict(noise=0.4)).finite_game(1.0)
    close(play.mean[-1], (1 + math.exp(-1.8)) / 2, 1e-8)


def test_a_table_of_daily_values():
    prices = np.random.default_rng(0).uniform(-1, 1, 365)
    table = sp.Piecewise(*((price, t < day) for day, price in enumerate(prices[:-1], 1)), (prices[-1], True))
    solver = mfg2gen.build(
        mfg2gen.Model(lambda i, theta, mu: table if i == 1 else 0, None, 0, 365, rate=0, discount=0.01)
    )
    exact = prices @ -np.diff(np.exp(-0.01 * np.arange(366))) / 0.01
    close([solver.solve().w[0, 100], solver.equilibria(0.5)[0].w[0]], exact, 1e-7)
    close(solver.q(0, 0.5, np.arange(365) + 0.5), prices, 0)


def test_a_fixed_step_that_is_too_coarse_names_the_date():
    with pytest.warns(ResultWarning, match=r"dt = 0.002 is too coarse.*t = 0.4132 and again at t = 0.4142"):
        coarse = dated().solve(n=20, dt=0.002, parameters=dict(sharp=1))
    assert coarse.statistics["steps"] == 500
    with pytest.warns(ResultWarning, match=r"too coarse.*near t = 0.41"):
        dated().solve(n=20, dt=0.005, parameters=dict(smooth=1))
    assert not dated().solve(n=20, dt=1e-5, parameters=dict(sharp=1, smooth=1)).warnings
    assert not dated().solve(n=20, dt=0.002, times=[0.5], parameters=dict(sharp=1)).warnings
    assert not dated().solve(n=20, dt=0.002).warnings  # The tax is zero.


def test_a_calendar_that_no_run_could_follow_is_refused():
    with pytest.raises(SolveError, match="changes too often"):
        dated().solve(parameters=dict(season=1, period=1e-9))


def test_a_pole_in_time():
    k = sp.Symbol("k")
    solver = mfg2gen.build(
        mfg2gen.Model(lambda i, theta, mu: int(i == 1) * (1 - t) ** -k, None, 0, 1, {k: 0.25}, rate=0)
    )
    close(solver.solve().w[0], quad(lambda t: (1 - t) ** -0.25, 0, 1)[0], 1e-5)
    with pytest.raises(SolveError, match="not finite at t = 1, and has no integral"):
        solver.solve(parameters={k: 1})


def in_time_alone(solver, name, n, order, steps, **options):
    """The result of automatic steps, and the same with no error in time to speak of."""
    automatic = quietly(solver.solve, name, n, order=order, **options)
    dt = automatic.settings["horizon"] / steps
    coarse, fine = (quietly(solver.solve, name, n, step, order, **options).fields for step in (dt, dt / 2))
    return automatic.fields, fine if order > 1 else {field: 2 * fine[field] - coarse[field] for field in fine}


@pytest.mark.parametrize("n", [1, 2, 9, 200])
@pytest.mark.parametrize(
    ("model", "horizon"), [("tilted", 3.5), ("tilted", 100), ("sis", 30), ("seasonal", 20), ("entropic", 50)]
)
def test_players_has_an_error_in_time_below_a_thousandth(model, horizon, n):
    times = horizon - np.array([0, 0.03, 0.3, 1, 3, horizon])
    automatic, exact = in_time_alone(reference(model), "players", n, 1, 400_000, horizon=horizon, times=times)
    for field in exact:
        close(automatic[field], exact[field], 1e-3 * np.ptp(exact[field]))


SMOOTH = dict(horizon=0.3, parameters=dict(crowding=1, slope=1, rho=0.7, season=1, period=0.4, trend=1), times=[0])


@pytest.mark.parametrize("name", GRID_SCHEMES[1:])
@pytest.mark.parametrize(("order", "n"), [(1, 20), (1, 400), (5, 20), (5, 80)])
def test_the_error_in_time_is_well_below_that_in_space(name, order, n):
    options = SMOOTH | ({"upsilon_range": (-2, 2)} if "dual" in name else {})
    automatic, exact = in_time_alone(dated(), name, n, order, 4000, **options)
    field = "Z" if "dual" in name else "w"
    finer = quietly(dated().solve, name, 4 * n, 0.3 / 20_000, order, **options).fields[field][:, ::4]
    assert np.abs(automatic[field] - exact[field]).max() < 0.2 * np.abs(exact[field] - finer).max()


@pytest.mark.parametrize(("name", "order"), [("players", 1), *((f, k) for f in GRID_SCHEMES[1:] for k in (1, 5))])
def test_the_declared_orders_hold_with_a_discount_and_time(name, order):
    exact = dated().solve("characteristics", 1280, tolerance=1e-11, **SMOOTH)
    inverse, middle = np.polynomial.Chebyshev.fit(exact.w[0], exact.zeta, 20), exact.w[0, 640]

    def error(n):
        if "dual" not in name:
            return np.abs(dated().solve(name, n, order=order, **SMOOTH).w[0] - exact.w[0, :: 1280 // n]).max()
        solution = dated().solve(name, n, order=order, upsilon_range=(-3, 3), **SMOOTH)
        return np.abs(solution.Z[0] - inverse(solution.upsilon))[np.abs(solution.upsilon - middle) < 0.26].max()

    sizes = ((1920, 7680) if order == 1 else (240, 480)) if "dual" in name else (320, 1280) if order == 1 else (20, 80)
    assert np.log(error(sizes[0]) / error(sizes[1])) / np.log(sizes[1] / sizes[0]) == pytest.approx(order, abs=0.3)


def test_a_run_too_stiff_for_explicit_steps_is_refused():
    with pytest.raises(SolveError, match=r"Euler steps.*Narrow `upsilon_range`.*give a `dt`"):
        example("entropic").solve("dual", parameters={"temperature": 0.08})


def test_a_long_job_tells_a_log_how_long_it_has_left(monkeypatch, capsys):
    monkeypatch.setattr(mfg2gen.base.progress, "LONG", 1e-4)
    reference("shock").solve("players", dt=1e-6)
    assert "% done, about 0:00:0" in capsys.readouterr().err
