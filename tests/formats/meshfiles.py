"""What the tests of the mesh readers share."""

import numpy as np

from fe2frac.case.meshed import Macro
from fe2frac.formats.files import read_mesh

# A 4 x 1 bar of four squares, numbered from 1.
NODES = [(2 * i + j + 1, float(i), float(j)) for i in range(5) for j in range(2)]
QUADS = [(i + 1, 2 * i + 1, 2 * i + 3, 2 * i + 4, 2 * i + 2) for i in range(4)]
LEFT, RIGHT = [(0, 0), (0, 1)], [(4, 0), (4, 1)]


def table(rows, separator=", "):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


BAR = f"*Node\n{table(NODES)}*Element, type=CPE4, elset=all\n{table(QUADS)}"
NEPER = (
    f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$MeshVersion\n2.2.3\n$EndMeshVersion\n$Nodes\n10\n"
    f"{table([(*node, 0) for node in NODES[::-1]], ' ')}$EndNodes\n$Elements\n4\n"
    f"{table([(n, 3, 3, 1 + n // 4, 1, 0, *nodes) for n, *nodes in QUADS], ' ')}$EndElements\n"
    "$NSets\n1\nx0\n2\n1\n2\n$EndNSets\n$Fasets\n1\nx1\n1\n4 9 10\n$EndFasets\n"
    "$PhysicalNames\n2\n2 1 face1\n2 2 face2\n$EndPhysicalNames\n"
    "$ElsetOrientations\n1 rodrigues:active\n1 0 0 0\n$EndOrientations\n"
)
NASTRAN = (
    "SOL 101\nCEND\nBEGIN BULK\n$ a comment\n"
    + "".join(f"GRID    {n:<8}        {x:<8}{y:<8}\n" for n, x, y in NODES[:8])
    + f"GRID*   {9:<16}{'':16}{'.4+1':<16}{'0.':<16}\n*       0.\ngrid,10,,4.,10.-1,0.\n"
    + "".join(
        "CQUAD4  " + "".join(f"{v:8}" for v in (n, 7, *q, 30.0)) + "\n" for n, *q in QUADS[:3]
    )
    + "CQUAD4,4,8,7,9,10,8,,,+A\n+A,,,1.\nCROD\t5\t3\t9\t10\nRBE2,6,1,123,2\nENDDATA\n"
)


def universal(*datasets):
    """From each dataset's number and rows. A row is a line of text, or of whole numbers."""
    lines = [row for number, rows in datasets for row in ("    -1", f"{number:6}", *rows, "    -1")]
    return "".join(
        (row if isinstance(row, str) else "".join(f"{n:10}" for n in row)) + "\n" for row in lines
    )


# The bar as Salome would save it, with the groups 1 to 4, and a material 1 for each element.
UNV_NODES = 2411, [row for n, x, y in NODES for row in ((n, 1, 1, 11), f"{x}D+00 {y} 0.0")]
UNV_ELEMENTS = 2412, [
    *(row for n, *nodes in QUADS for row in ((n, 44, 2, 1, 7, 4), nodes)),
    (5, 11, 2, 1, 7, 2), (0, 1, 1), (1, 2), (6, 11, 2, 1, 7, 2), (0, 1, 1), (9, 10),
]  # fmt: skip
UNV_GROUPS = [
    (1, 0, 0, 0, 0, 0, 0, 1), "left end", (8, 5, 0, 0),
    (2, 0, 0, 0, 0, 0, 0, 1), "right", (8, 6, 0, 0),
    (3, 0, 0, 0, 0, 0, 0, 3), "soft", (8, 1, 0, 0, 8, 2, 0, 0), (8, 3, 0, 0),
    (4, 0, 0, 0, 0, 0, 0, 1), "pin", (7, 10, 0, 0),
]  # fmt: skip
UNV = universal(UNV_NODES, UNV_ELEMENTS, (2467, UNV_GROUPS))
MEDIT = (
    f"MeshVersionFormatted 2\n# a comment\nDimension 2\nVertices 10\n"
    f"{table([(x, y, 0) for _, x, y in NODES], ' ')}RequiredEdges\n1\n1\nEdges\n1\n9 10 3\n"
    f"Quadrilaterals\n4\n{table([(*nodes, 7 + n // 4) for n, *nodes in QUADS], ' ')}End\n"
)


def load(folder, text, name="part.inp", named=(), **keys):
    (folder / name).write_text(text)
    return read(folder / name, named, **keys)


def read(path, named=(), **keys):
    return read_mesh(path, Macro(file=path, **keys), named)


def volumes(grid):
    cells = grid.volumes(grid.element.quadrature(False)).sum(axis=1)
    return {name: round(cells[members].sum(), 9) for name, members in grid.regions.items()}


def positions(grid, name):
    return sorted(map(tuple, np.round(grid.points[grid.boundary(name)[0]], 9).tolist()))


def facets(grid, name):
    return int(grid.boundary(name)[1].sum())
