"""Pickles of solutions on the simplex name their class here."""

from mfg2gen.results.solution import Solution

SimplexSolution = Solution
