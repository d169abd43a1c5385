"""What the heart is expected to draw: each detected beat's template, fitted and laid end to end.

Unlike SBMM's, these templates are not stretched. From one beat to the next the P and T waves keep their
distance from the R peak, however irregular the rhythm, and so a beat can be drawn before the next is known.

Beside the expected trace runs a confidence weight, from 0 to 1: how surely a departure from it is noise.

The constants were tuned with bench/denoising.py, within what tests/streaming/test_diagnostic.py demands.
"""
