# cython: language_level=3, cdivision=True, binding=False, emit_code_comments=False
"""One model's formulas for any number of states, which engine.pyx runs. loops.pxi is the model."""

include "declarations.pxi"
include "common/arithmetic.pxi"
include "common/lanes.pxi"
include "loops.pxi"

RUN_LOOP = <Index><void*>run_loop
