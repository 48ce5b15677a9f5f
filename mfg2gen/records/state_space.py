"""Where the shares live: a simplex for each group of states that never mix, scaled to the mass of that group."""

import numpy as np

from mfg2gen.base.arrays import Array, Indices, Mask
from mfg2gen.base.lazy import cached_property


class StateSpace:
    """This is the space of the shares.

    The arrays that its methods take and return have the states along their last axis.
    """

    def __init__(self, groups: Indices, shares: Array | None = None) -> None:
        """Take the number of each state's group. Some `shares` give each group its mass, and by default are even."""
        self.groups, self.d, self.count = groups, len(groups), int(groups.max()) + 1
        self.centre = np.full(self.d, 1 / self.d) if shares is None else self.in_groups(shares)
        """These are the shares that are even within each group."""

    def in_groups(self, values: np.ndarray) -> Array:
        """Replace each entry by the mean over its group."""
        if self.count == 1:
            return np.full(values.shape, values.sum(axis=-1, keepdims=True) / self.d)
        sums = np.zeros((self.count, *values.shape[:-1]))
        np.add.at(sums, self.groups, np.moveaxis(values, -1, 0))
        return np.asarray((np.moveaxis(sums, 0, -1) / np.bincount(self.groups))[..., self.groups])

    @cached_property
    def averaging(self) -> Array:
        """This is the matrix of `in_groups`."""
        return self.in_groups(np.eye(self.d))

    def with_masses(self, shares: Array) -> Array:
        """Scale these shares so that each group has its mass. One that they leave empty gets even shares."""
        held = self.in_groups(shares)
        return np.asarray(self.centre * np.where(held > 0, shares / np.where(held > 0, held, 1), 1))

    def expectation(self, values: Array, shares: Array) -> Array:
        """Return for each state the mean of the values over the players of its group; or over its states, if empty."""
        if self.count == 1 and values.ndim == shares.ndim == 1:
            return np.full(self.d, values @ shares / shares.sum())
        weights = np.where(self.centre > 0, shares, 1)
        return np.asarray(self.in_groups(weights * values) / self.in_groups(weights))

    def sample(self, random: np.random.Generator, concentration: float, count: int | None = None) -> Array:
        """Draw shares from a Dirichlet law within each group."""
        return self.with_masses(random.dirichlet(np.full(self.d, concentration), count))

    @cached_property
    def last(self) -> Indices:
        """This is the last state of each state's group. The others of a group are its free coordinates."""
        return np.asarray((self.d - 1 - np.unique(self.groups[::-1], return_index=True)[1])[self.groups])

    @cached_property
    def is_free(self) -> Mask:
        return np.asarray(self.last != np.arange(self.d))

    def on_tangents(self, matrix: Array) -> Array:
        """Restrict a bilinear form, or a stack of them, to the changes of the shares that keep every mass."""
        rows = (matrix - matrix[..., self.last, :])[..., self.is_free, :]
        return np.asarray((rows - rows[..., self.last])[..., self.is_free])
