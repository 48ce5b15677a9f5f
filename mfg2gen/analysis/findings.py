"""What the games of one model have in common. An answer is found once for all that agree in what it depends on."""

import threading
from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeVar

from mfg2gen.formulas.graph import Formula, inputs_of
from mfg2gen.formulas.inputs import Role

Answer = TypeVar("Answer")

KEPT = 64
"""So many answers to each question are kept, and the oldest goes first."""


def parameters_in(formulas: Iterable[Formula]) -> tuple[int, ...]:
    """Return the places of the parameters that some formulas hold."""
    return tuple(sorted(x.place for x in inputs_of(formulas) if x.role is Role.PARAMETER))


class Findings:
    """These are the answers that have been found of one program. Threads may share them."""

    def __init__(self) -> None:
        self._answers, self._lock = dict[Hashable, dict[Hashable, Any]](), threading.Lock()

    def get(self, question: Hashable, find: Callable[[], Answer], key: Hashable = ()) -> Answer:
        """Return the answer to a question for this key, and find it unless that has been done."""
        answers = self._answers.setdefault(question, {})
        try:
            found: Answer = answers[key]
        except KeyError:
            found = find()
            with self._lock:
                answers[key] = found
                if len(answers) > KEPT:
                    del answers[next(iter(answers))]
        return found
