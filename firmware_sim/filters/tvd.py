"""Second-difference total variation denoising: the x that minimises  ½ ‖y − x‖² + λ ‖D x‖₁.

Majorisation-minimisation replaces each |D x| by a parabola that touches it at the present x. The next x is
then y − Dᵀu,  where  (S + D Dᵀ) u = D y  and the diagonal S is |D x| / λ. In this form nothing is divided by
a second difference, most of which go to 0. The system is pentadiagonal.
"""

import math

import numpy as np

from firmware_sim.core.jit import inline, step
from firmware_sim.core.structs import Floats

# The rows of the work memory. Column n belongs to the second difference around sample n.
_DIFFERENCE, _SLACK, _NEAR, _FAR, _DUAL = range(5)

# A slack of exactly 0 would stay 0 for ever, and the quantised samples of a real ECG start with many.
_LEAST_SLACK = 1e-13
_FREE = 1e200  # the slack of a second difference that reaches a missing sample


def tvd_init(length: int) -> Floats:
    """The work memory for windows of this length."""
    return np.zeros((5, length))


@step
def tvd_process(x: Floats, lam: float, iterations: int, work: Floats) -> None:
    """Denoises x in place. Missing samples stay missing, and each run between them is solved by itself."""
    d2, slack, dual = work[_DIFFERENCE], work[_SLACK], work[_DUAL]
    _start(x, lam, d2, slack)
    for _ in range(iterations):
        _eliminate(work)
        _substitute(work, lam)
    for i in range(len(x)):
        before, after = dual[i - 1] if i > 0 else 0.0, dual[i + 1] if i + 1 < len(x) else 0.0
        x[i] -= before - 2 * dual[i] + after


@inline
def _start(y: Floats, lam: float, d2: Floats, slack: Floats) -> None:
    for i in range(len(y)):
        value = y[i - 1] - 2 * y[i] + y[i + 1] if 0 < i < len(y) - 1 else math.nan
        d2[i], slack[i] = (0.0, _FREE) if math.isnan(value) else (value, abs(value) / lam)
    # Start each slack from its neighbours too: one that starts near 0 takes many iterations to grow.
    spread = 0.0
    for i in range(len(y)):
        if slack[i] < _FREE:
            spread += 0.1 * (slack[i] - spread)
            slack[i] += spread + _LEAST_SLACK


@inline
def _eliminate(work: Floats) -> None:
    """Factors S + D Dᵀ, whose rows are 1, −4, 6 + slack, −4, 1, as L P Lᵀ, and solves L P for D y."""
    d2, slack, nears, fars, dual = work[_DIFFERENCE], work[_SLACK], work[_NEAR], work[_FAR], work[_DUAL]
    near = far = far_before = coupling = carried = carried_before = 0.0
    for i in range(len(d2)):
        pivot = (6 + slack[i] - far_before) - near * coupling
        carried, carried_before = d2[i] - far_before * carried_before - near * carried, carried
        coupling = -4 - near
        far, far_before = 1 / pivot, far
        near = coupling * far
        nears[i], fars[i], dual[i] = near, far, carried * far


@inline
def _substitute(work: Floats, lam: float) -> None:
    """Solves Lᵀ for u, and makes the next parabolas from the new D x, which is S u."""
    slack, nears, fars, dual = work[_SLACK], work[_NEAR], work[_FAR], work[_DUAL]
    u = u_after = 0.0
    for back in range(len(dual)):
        i = np.uint32(len(dual) - 1 - back)
        u, u_after = dual[i] - fars[i] * u_after - nears[i] * u, u
        dual[i] = u
        if slack[i] < _FREE:
            slack[i] = max(slack[i] * abs(u) * (1 / lam), _LEAST_SLACK)
