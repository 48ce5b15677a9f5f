"""The schemes in Cython, which are the same for every model, and their declarations as Python sees them."""
