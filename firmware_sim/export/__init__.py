"""The kernels as freestanding ARM objects, from the same source that runs on the host.

    stage (detector, baseline) -> lowering -> codegen -> check -> build, with c_source for its header

`compiler` runs the middle two in a process of their own, and `emulator` runs the result.
"""
