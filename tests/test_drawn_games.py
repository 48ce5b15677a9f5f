"""Every question about a drawn applied game has an answer, and an independent integrator confirms it.

For a longer run, set DRAWS to the number of further games: DRAWS=300 pytest tests/test_drawn_games.py.
"""

import os

import pytest
from drawn_games import QUESTIONS, Drawn

USUAL = [1000, 1001, 1002, 1003, 1005, 1008, 1010, 1011]
PAST_A_FOLD = [1036, 1054]
THIRTY_STATES = [1074]
ONE_IN_A_MILLION = [1118]
SEEDS = [*USUAL, *PAST_A_FOLD, *THIRTY_STATES, *ONE_IN_A_MILLION, *range(2000, 2000 + int(os.environ.get("DRAWS", 0)))]


# An answer is confirmed in full whatever it warns of. These warnings are true of some of the games.
@pytest.mark.filterwarnings("ignore:The shares are still moving")
@pytest.mark.filterwarnings("ignore:The optimum may be only a local one")
@pytest.mark.filterwarnings("ignore:The relative error is about")
@pytest.mark.parametrize("seed", SEEDS)
def test_a_drawn_game_has_its_answers(seed):
    game = Drawn(seed)
    for ask in QUESTIONS.values():
        ask(game)


def test_a_planner_who_drives_a_disease_down_to_one_in_a_quadrillion():
    plan = Drawn(2050).ask_for_the_optimum()
    assert 0 < plan.theta[:, 1].min() < 1e-14
