"""Arrays of numbers: numpy's files and MATLAB's.

`variables` finds the signal, its rate and its names among a file's variables. `source` then finds the times
and the ECG among its columns, as the reader of text tables does.
"""
