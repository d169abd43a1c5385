"""The denoisers. Each is a row of `table` and a module of the same name, which has three parts.

`design` takes the row's parameters, and returns the timing and the first state. `advance` does one hop's
work. `process` is the block kernel that is made from it. `baseline` is the shortest example.
"""
