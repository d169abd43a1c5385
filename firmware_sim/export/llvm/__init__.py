"""From numba's kernels to an object file, with no cross-compiler."""
