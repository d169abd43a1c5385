"""Timing that a busy machine disturbs as little as it can."""

import time


def best_cpu_s(*functions, repeats=7):
    """The least CPU time of each function, after a warm-up. They take turns, so all meet the same machine."""
    best = [float("inf")] * len(functions)
    for function in functions:
        function()
    for _ in range(repeats):
        for index, function in enumerate(functions):
            start = time.process_time()
            function()
            best[index] = min(best[index], time.process_time() - start)
    return best
