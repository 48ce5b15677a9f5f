"""Algebra that takes a bounded time: derivatives, inverses, integrals, and the operations that the kernels have."""
