"""The firmware: numba kernels over caller-owned state, and their export to ARM objects."""

__all__: list[str] = []
