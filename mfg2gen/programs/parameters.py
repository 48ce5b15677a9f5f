"""The block of parameters, which every kernel and every analysis reads in the same order."""

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.formulas.inputs import Input, Role


class ParameterBlock(dict[str, float]):
    """This is the values of a model's parameters by name, in the order in which the model declares them."""

    def block(self, *extra: float) -> Array:
        """Return the array that the kernels read. Whatever else a kernel keeps there follows the parameters."""
        return np.array([*self.values(), *extra], float)

    def inputs(self) -> dict[Input, float]:
        """Return the value of each parameter as an input of formulas."""
        return {Input(Role.PARAMETER, place): value for place, value in enumerate(self.values())}
