"""What the reduced models decide by. Errors are shares of `solver.rve_tolerance`."""

# ---- Between the rungs ----

CLIMB = 0.4
"""A point climbs once the next rung differs by this. That rung has an error too, hence under 1."""

CLIMB_SOONEST = 0.1
"""How low that share may go, on a rung that has let errors through."""

LOWER = 0.5
"""The factor on that share after each such error. A point comes down again only below this much of
the share, which keeps it from going back and forth."""

NEAR = 0.25
"""States within this distance in feature space count as one. A point that has moved further is
compared with the next rung again, and an audit is due once the most loaded one has."""

FEW = 256
"""Like points are compared through one of them, unless there are so few that all may be."""

SLACK = 3.0
"""How far a point may move before it is solved again, relative to its strain. Extrapolation errs
by about the square of that. Where micro damage stops growing it errs in proportion, so a cell that
cracks may move only by the tolerance itself."""

SOLVE = 0.1
"""The tolerance of a cheap solve with micro damage."""

# ---- The audit's samples ----

LOADED, RANDOM = 4, 12
"""The sizes of two samples, which fill two batches of the widest kernel. So do the novel states."""

INTERVAL = 10
"""At most so many load steps pass without an audit."""


BUCKLING_GROWTH = 1.05
"""Where the cell may buckle, one is also due once that state's strain has grown by this factor."""

REACH = (1.5, 1.0, 0.7, 0.4, 0.0)
"""Per rung, how far from a verified state a point may be. A high rung serves the hard states."""


PATIENCE = 4
"""Lessons in one review, and repeats of one step. Then wrong points climb, so that it ends."""

# ---- The audit's verdict on the top rung ----

LEARN = 0.25
"""With more error than this, a sample adds modes; with less, a full point comes back. Lower rungs
need room below the tolerance."""

TRUST = 0.5
"""The error allowed to a cheap answer. With more, the model is fitted again; a sample of the ladder
that stays there goes full."""


DAMAGE, DAMAGE_FIT = 0.7, 0.3
"""In a cell that gives way to meshed microstructure, damage says when. To miss the highest by this
share of its ceiling counts as the whole tolerance. Modes may leave the second share of a field."""

POOR_FIT, GOOD_FIT = 0.05, 0.15
"""What modes may leave of a sample that teaches, and of one that does not. These are shares of
the error in the energy norm that would use up the tolerance."""

SEED_STRAIN = 1e-6
"""Of the first snapshots, at which any law is linear and none has yielded."""


# ---- The cost ----

PAYBACK = 3
"""The lower rungs are fitted again once so many solves on the top rung would pay for it."""

OVERDRAFT = 0.04
"""Reduction is given up once it has lost this share of what the whole run would cost in full."""

GRACE = 0.3
"""Seconds that each rank may lose besides, which nobody notices beside the start-up."""
