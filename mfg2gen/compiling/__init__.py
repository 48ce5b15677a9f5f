"""Source → extension: compiling, caching, and generated folders."""
