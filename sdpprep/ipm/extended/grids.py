"""The sizes that `factor` and its kernels agree on."""

FACTOR_GRID, FINER_GRID = 2.0**26, 2.0**20
