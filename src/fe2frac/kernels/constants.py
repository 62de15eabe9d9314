"""The numbers that Python and C share. The C reads them from `layout.h`."""

ARMIJO = 1e-4
"""The share of its promise that a step must keep."""

SHORTER, BACKTRACKS = 0.4, 12
"""A step that does not is cut to this share, and at most so often."""

MANY_CUTS = 4
"""A step that is cut so often was too far from the energy to gain much."""

STALLS = 4
"""Steps that gain next to nothing, after which descent has stopped."""

SETTLED_TRIALS = 3
"""Shorter steps than the first few of a line search are too nearly linear to need a window."""

MIN_SHIFT, FIRST_SHIFT, RESCUE_SHIFT, MAX_SHIFT = 1e-8, 1e-6, 1e-4, 1e8
"""Negligible; the first to try on an indefinite matrix; the least after a bad step; hopeless."""

SHIFT_UP, SHIFT_DOWN = 6, 3
"""The factors after a matrix that is still indefinite, and after a whole step."""

ROUND_OFF, OWN_ROUND_OFF = 1e-15, 1e-14
"""Of an energy: relative to the stiffness, and to itself."""

AT_REST = 1e-27
"""A decrement below this share of the stiffness is round-off, even where there is no energy."""

PROBE_ACCURACY = 1e-3
"""Conjugate gradients that reduce noise this far have met no mode that curves down."""

LEAST_SHIFT = 1e-12
"""A negative eigenvalue that is smaller, relative to the diagonal, is round-off."""

INVERSE_ITERATIONS = 12
"""With a shift of at most twice the eigenvalue, each halves the share of the stable modes."""

FIRST_AMPLITUDE, DOUBLINGS = 1e-4, 30
"""The way along an unstable mode begins with this share of the energy's root, and doubles."""

EXAMINATIONS = 8
"""Of unstable equilibria in one solve. Each departure lowers the energy, so few are needed."""

BROKEN = 0.5
"""A node whose phase field exceeds this counts as crack.

That is twice the value at which uniform damage passes its peak stress. A value near 1 would miss
cracks: in a soft or tough phase the phase field levels off well below 1, however wide they open.
"""
