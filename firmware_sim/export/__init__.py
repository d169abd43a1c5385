"""The kernels as portable C and as freestanding ARM objects, from the same source that runs on the host.

    stages/ -> llvm/lowering -> llvm/codegen -> an object, or C through c/ -> check -> build -> folders

`llvm/compiler` runs the two in the middle in a process of their own. `emulator` runs an object, and `host`
runs a stage on this computer.
"""
