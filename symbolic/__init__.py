"""The mathematics, in SymPy alone: Model → Equations. It knows nothing of Cython or of solvers."""
