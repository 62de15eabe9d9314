"""What the reduced model decides by. Errors are shares of `solver.rve_tolerance`."""

# ---- Between the rungs ----

CLIMB = 0.4
"""A point climbs once the next rung differs by this. That rung has an error too, hence under 1."""

CLIMB_SOONER, CLIMB_SOONEST = 0.7, 0.1
"""The factor on `CLIMB` each time that it let an error through, and how low it may go."""

DESCEND = 0.5
"""Of the share at which a point climbs. The gap keeps it from going back and forth."""

MOVED = 0.3
"""The distance in feature space after which a point is compared with the next rung again."""

ALIKE, FEW = 0.2, 256
"""Points in one box of this size in feature space are compared through one of them, unless there
are so few that all may be."""

SLACK, CRACKING_SLACK = 3.0, 1.0
"""How far a point may move before it is solved again, relative to its strain. Extrapolation errs
by about the square of that, but in proportion to it where micro damage stops growing."""

SOLVE, SOLVE_RANGE = 0.1, (2e-6, 1e-4)
"""The tolerance of a cheap solve with micro damage, and its limits. Below that, Newton's method
only sorts out which points of the penalty against healing are active."""

COAST = 0.5
"""The error allowed to a point whose strain only grows, and which answers from its tangent. It is
the square of that growth in the driving force, and less in the stress."""

# ---- The audit's samples ----

LOADED, RANDOM, NOVEL = 4, 12, 16
"""The sizes of the three samples. The first two fill two batches of the widest kernel."""

INTERVAL = 10
"""At most so many load steps pass without an audit."""

HOTTEST_MOVED = 0.25
"""An audit is due once the most loaded state has moved this far in feature space."""

BUCKLING_GROWTH = 1.05
"""Where the cell may buckle, one is also due once that state's strain has grown by this factor."""

REACH = (1.5, 1.0, 0.7, 0.4, 0.0)
"""Per rung, how far from a verified state a point may be. A high rung serves the hard states."""

ROUNDS = 6
"""Of novel states in one review, while they still show faults."""

PATIENCE = 4
"""Repeats of a step after which no new samples are drawn and wrong ones climb, so that it ends."""

# ---- The audit's verdict on the top rung ----

LEARN = 0.25
"""With more error than this, a sample adds modes. Lower rungs need room below the tolerance."""

TRUST = 0.6
"""With more than this, the cubature is fitted again; a sample that stays there goes full."""

RETURN = 0.3
"""With less than this, a full point comes back. The gap to `TRUST` keeps it there."""

DAMAGE, DAMAGE_FIT = 0.7, 0.3
"""In a cell that gives way to meshed microstructure, damage says when. To miss the highest by this
share of its ceiling counts as the whole tolerance. Modes may leave the second share of a field."""

POOR_FIT, GOOD_FIT = 0.05, 0.15
"""What modes may leave of a sample that teaches, and of one that does not. These are shares of
the error in the energy norm that would use up the tolerance."""

LEARNABLE_DAMAGE = 0.6
"""A micro crack beyond this is too sharp for a smooth basis, and would only spoil it."""

UNLOADED = 1e-13
"""An energy below this, relative to the stiffness, is round-off."""

# ---- The cost ----

PAYBACK, FRESH = 3, 4
"""The lower rungs are fitted again once so many solves of the top rung's points would pay for it,
and so many of those points have given new snapshots."""

OVERDRAFT = 0.04
"""Reduction is given up once it has lost this share of what the whole run would cost in full."""

GRACE = 0.3
"""Seconds that each rank may lose besides, which nobody notices beside the start-up."""
