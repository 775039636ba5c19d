"""Tests of strict complementarity and nondegeneracy at a solution."""
