"""Running the compiled kernels. Nothing here imports SymPy or Cython."""
