"""Five regions whose wages fall with crowding. A chance to move comes now and then, and the choice is a logit.

The parameter values are illustrative. A logit choice is a cost of entropy, in which staying is one of the options.
Look for: a drift towards the productive regions, which slows near T as moving ceases to pay.

    mfg2gen equilibria migration.py --from 0.5,0.2,0.15,0.1,0.05 --plot migration.png
"""

from typing import Any

import sympy as sp

from mfg2gen import Model

chance, noise, crowding = sp.symbols("chance noise crowding", positive=True)


def cost(i: int, theta: Any, mu: Any) -> sp.Expr:
    options = [*mu, chance - sum(mu)]
    entropy = sum(m * sp.log(m / chance) for m in options)
    moving = sum((1 + 0.25 * abs(i - j)) * m for j, m in mu.items())
    return noise * entropy + moving - sp.log(1 + 0.1 * i) + crowding * sp.log(theta[i])


model = Model(
    states=5, cost=cost, terminal=0, discount=0.05, horizon=30, parameters={chance: 0.8, noise: 0.5, crowding: 0.3}
)
