"""The one reader of text tables.

`source` studies the start of the input, with a module for each step: `decoding` (bytes to text), `series`
(values along a line), `dialect` (the cells), `heading` (names and units), `selection` (the ECG's rows),
`roles` (the ECG's column) and `clocks` (the rate). Then all of it goes through `rows`, `misfits` and `gaps`.
"""
