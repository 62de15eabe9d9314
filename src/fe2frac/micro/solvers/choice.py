"""Which linear solver serves which cell. `Attempts` says in which order they are tried."""

from __future__ import annotations

from fe2frac.micro.cell.cell import Cell

# fmt: off
UNKNOWNS: dict[str, tuple[int, ...]] = {
    # Up to so many,          2D      3D
    "direct":          (      900,    400),  # a factor for each RVE beats conjugate gradients
    "lanes":           (    5_000,  2_100),  # factoring in lanes beats factoring one by one
    "shared factor":   (  600_000,  1_500),  # the undeformed cell's factor beats multigrid
    "cheap factor":    (1_000_000, 10_000),  # a factor costs less than 150 conjugate gradients
    "factor fits":     (1_000_000, 60_000),  # a factor takes less than about 2 GB
    # From so many on, the FFT is the fastest on equal voxels
    "voxels":          (   15_000, 10_000),  # for batches of RVEs, which fill their lanes
    "lone voxels":     (    8_000,  2_500),  # for one RVE, which has all the set-up to pay for
    "cracking voxels": (   50_000,       ),  # in place of these two, in 2D with micro cracks
}
"""The energy of micro cracks has close minima, and which one is reached depends on the solver. So
the 2D cells that most runs use keep one solver, alone and in batches."""
# fmt: on


def within(cell: Cell, row: str) -> bool:
    """Whether a cell has at most the unknowns of this row."""
    return cell.size <= UNKNOWNS[row][cell.dim - 2]


def takes_voxel_solver(cell: Cell, lone: bool = False) -> bool:
    """Whether the FFT serves it. Held faces slow it, and damage on them is not periodic."""
    held = cell.boundary == "dirichlet" and cell.dim == 3 and not cell.cracks
    if cell.seams or not (cell.voxels and (cell.boundary == "periodic" or held)):
        return False
    if cell.yields and cell.dim == 2:  # flow spoils a preconditioner, and a plane factor is cheap
        return not within(cell, "factor fits")
    row = "lone voxels" if lone else "voxels"
    if cell.cracks and cell.dim == 2:
        row = "cracking voxels"
    return cell.size >= UNKNOWNS[row][cell.dim - 2]
