"""Kernels: what they are written with, and how they are compiled, cached and called.

`jit`, `lanes` and `blas` are what a kernel's module imports, and cost nothing to load. Only
`translation` and `intrinsics` import Numba, which a kernel needs once, to fill the `cache`.
"""
