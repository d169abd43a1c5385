"""The one reader of text tables.

It studies the start of the input, a module for each step: `decoding` (bytes to text), `series` (values along
a line), `dialect` (the cells and the first row), `heading` (names and units), `roles` (times or
signals), `clocks` (the rate) and `likeness` (the ECG); `plan` gathers the decisions. Then `source` streams
the whole input through `rows` and `gaps`.
"""
