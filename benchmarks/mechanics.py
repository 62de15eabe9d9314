"""Fracture mechanics and stress concentrations, against the handbooks."""

import tempfile
from pathlib import Path

import numpy as np
from common import choose
from page import Table

import fe2frac

TABLE = Table("Fracture mechanics", "Check", "Error")
E, NU = 3000.0, 0.3
SOLID = {"m": {"law": "neo_hooke", "E": E, "nu": NU}}


def run(**tables):
    case = fe2frac.Case(materials=SOLID, output={"every": 1000}, **tables)
    return fe2frac.run(case, tempfile.mkdtemp(prefix="fe2frac-mechanics-"), quiet=True)


def slit_mesh(lines, cut):
    """A grid of quadrilaterals or hexahedra. Its nodes on y = 0 are doubled where `cut` says."""
    import pyvista

    mesh = pyvista.RectilinearGrid(*lines).cast_to_structured_grid().cast_to_unstructured_grid()
    points, (kind, cells) = np.array(mesh.points), *mesh.cells_dict.items()
    doubled = np.flatnonzero((points[:, 1] == 0) & cut(points))
    twin = np.arange(len(points))
    twin[doubled] = len(points) + np.arange(len(doubled))
    cells = np.where(points[cells].mean(axis=1)[:, 1:2] > 0, twin[cells], cells)
    return pyvista.UnstructuredGrid({kind: cells}, np.vstack([points, points[doubled]]))


def saved(mesh):
    mesh.save(path := Path(tempfile.mkdtemp(prefix="fe2frac-mechanics-"), "mesh.vtu"))
    return path


def strip(kind, count, stress, **more):
    """A slit of length 1 in a strip of width 2, or one of length 2 across the middle of 4.

    Returns the results, and the handbook's K per stress (Tada, Paris and Irwin).
    """
    left, y = -2 * (kind == "middle"), np.linspace(0, 1, 2 * count + 1)
    y = 2 * y + 3 * y**4
    lines = np.linspace(left, 2, (2 - left) * count + 1), np.r_[-y[:0:-1], y]
    path = saved(slit_mesh(lines, lambda x: np.abs(x[:, 0]) < 1 - 1e-9))
    ends = {"low": [[-2, -5], [2, -5]], "high": [[-2, 5], [2, 5]]}
    results = run(
        macro={"file": path, "material": "m", "adapt": "fracture" in more},
        boundary=[{"name": name, "box": box} for name, box in ends.items()]
        + [{"name": name, "at": [2, side]} for name, side in (("a", -5), ("b", 5))],
        displacement=[{"on": "a", "x": 0, "y": 0}, {"on": "b", "x": 0}],
        traction=[{"on": "low", "value": [0, -stress]}, {"on": "high", "value": [0, stress]}],
        **more,
    )
    half = np.pi / 4
    edge = (np.tan(half) / half) ** 0.5 * (1.762 + 0.37 * (1 - np.sin(half)) ** 3) / np.cos(half)
    middle = (1 - 0.025 / 4 + 0.06 / 16) / np.cos(half) ** 0.5
    return results, np.pi**0.5 * (edge if kind == "edge" else middle)


def release_error(kind, count=96):
    results, K = strip(kind, count, 1e-3)
    return results.energy_release([1, 0]) / ((1e-3 * K) ** 2 * (1 - NU**2) / E) - 1


def griffith_error(kind, model, length=0.01, gc=1e-4):
    fracture = {"scale": "macro", "model": model, "split": "no_tension", "sharp_slits": True}
    fracture |= {"gc": gc, "length": length}
    fracture |= {"strength": (E * gc / length / 4) ** 0.5} if model == "cohesive" else {}
    results, K = strip(kind, 4, 1.0, fracture=fracture, steps={"until": "peak"})
    return results.summary["peak"]["load_factor"] * K / (E * gc / (1 - NU**2)) ** 0.5 - 1


def penny_error(count=12):
    """A quarter of a crack of radius 1, in a block that is ten times as wide."""
    outer = np.geomspace(1, 10 * count, 2 * count)[1:] / count - 1 / count
    outer = np.cumsum(np.maximum(np.diff(outer, prepend=0), 1 / count))
    x = np.r_[np.linspace(0, 1, count + 1), 1 + outer]
    mesh = slit_mesh((x, np.r_[-outer[::-1], 0, outer], x), lambda p: p[:, ::2].max(axis=1) < 0.999)
    flat = np.array(mesh.points[:, ::2])  # squares become circles
    square, radius = flat.max(axis=1), np.maximum(np.linalg.norm(flat, axis=1), 1e-300)
    mesh.points[:, ::2] = flat * (1 + np.minimum(square, 1) * (square / radius - 1))[:, None]
    far, high = 2 * x[-1], outer[-1]
    boxes = {"x": [[0, -far, 0], [0, far, far]], "z": [[0, -far, 0], [far, far, 0]]}
    boxes |= {"y": [[0, -high, 0], [far, -high, far]], "top": [[0, high, 0], [far, high, far]]}
    results = run(
        macro={"file": saved(mesh), "material": "m"},
        boundary=[{"name": name, "box": box} for name, box in boxes.items()],
        displacement=[{"on": axis, axis: 0} for axis in "xyz"],
        traction=[{"on": "top", "value": [0, 1e-3, 0]}],
    )
    return results.energy_release([1, 0, 0]) / (4e-6 / np.pi * (1 - NU**2) / E) - 1


def kirsch(simplices):
    """With 32 elements around the hole, in a plate that is forty times as wide."""
    path = Path(tempfile.mkdtemp(prefix="fe2frac-mechanics-"), "hole.geo")
    path.write_text(
        'SetFactory("OpenCASCADE"); Rectangle(1) = {-40, -40, 0, 80, 80}; Disk(2) = {0, 0, 0, 1};\n'
        "BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}\n"
        "Transfinite Curve{Curve In BoundingBox{-2, -2, -1, 2, 2, 1}} = 33; Mesh.MeshSizeMax = 8;\n"
        + "Mesh.RecombineAll = 1; Mesh.RecombinationAlgorithm = 3;\n"
        * (not simplices)
    )
    results = run(
        macro={"file": path, "material": "m"},
        boundary=[
            {"name": "low", "box": [[-40, -40], [40, -40]]},
            {"name": "high", "box": [[-40, 40], [40, 40]]},
            {"name": "pin", "at": [-40, -40]},
        ],
        displacement=[{"on": "low", "y": 0}, {"on": "pin", "x": 0}],
        traction=[{"on": "high", "value": [0, 1e-2]}],
    )
    return results.mesh()["nodal_stress"][:, 4].max() / 1e-2


def griffith():
    for kind in ("edge", "middle"):
        errors = [f"{griffith_error(kind, model):+.1%}" for model in ("AT1", "AT2", "cohesive")]
        yield TABLE.row(f"a slit at the {kind}, AT1, AT2 and cohesive", ", ".join(errors))


def release():
    errors = (f"{release_error(kind):+.1%}" for kind in ("edge", "middle"))
    yield TABLE.row("G of those slits", ", ".join(errors))
    yield TABLE.row("G of a penny-shaped crack", f"{penny_error():+.1%}")


def hole():
    errors = (f"{kirsch(simplices) / 3 - 1:+.1%}" for simplices in (True, False))
    yield TABLE.row("Kirsch's stress, 32 triangles or quadrilaterals around", ", ".join(errors))


if __name__ == "__main__":
    choose({f.__name__: f for f in (griffith, release, hole)}, __doc__)
