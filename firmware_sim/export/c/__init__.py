"""The kernels as portable C, and the header that goes with any target."""
