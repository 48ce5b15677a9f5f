"""Equations → Cython source: the model's part of the kernels, as small inline functions."""
