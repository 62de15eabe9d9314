"""The program that runs gmsh, in a process of its own.

It takes a pickled job on standard input, and pickles plain values into the file that the job names.
It starts for every file, so it imports nothing of fe2frac, and NumPy only for a large mesh.
"""

import _thread
import array
import importlib
import os
import pickle
import signal
import sys

TYPE_CHECKING = False  # the module `typing` takes as long to import as all the others
if TYPE_CHECKING:
    from typing import Any

_LARGE = 50_000
"""From this many nodes on, NumPy saves more time than its import takes."""
_NEARBY = 20
"""How many tags after each used one are searched for empty groups."""
_OPTIONS = ("ScalingFactor", "MeshOnlyVisible", "CompoundClassify")

_LINEAR = {2, 3, 4, 5}
"""gmsh's types of linear triangles, quadrilaterals, tetrahedra and hexahedra."""


def _packed(values: list[int] | list[float], code: str) -> bytes:
    return array.array(code, values).tobytes() if isinstance(values, list) else bytes(values.data)


def _names(model: "Any") -> dict[tuple[int, int], str]:
    """gmsh does not list a group that is empty, but it keeps the name under the next free tag."""
    groups = {(int(dim), int(tag)) for dim, tag in model.getPhysicalGroups()}
    tags = {tag + step for _, tag in {(0, 0), *groups} for step in range(_NEARBY)}
    names = {
        (dim, tag): model.getPhysicalName(dim, tag) for dim in range(4) for tag in sorted(tags)
    }
    return {group: names.get(group, "") for group in groups} | {g: n for g, n in names.items() if n}


def _load(path: str, generate: int) -> dict[str, object]:
    gmsh = sys.modules["gmsh"]
    model = gmsh.model
    gmsh.clear()
    gmsh.merge(path)
    dim = model.getDimension()
    if generate and dim > 0 and not len(model.mesh.getElementTypes(dim)):
        model.mesh.generate(dim)
    if generate == 2 and dim > 1 and set(model.mesh.getElementTypes(dim)) <= _LINEAR:
        model.mesh.setOrder(2)
    if gmsh.option.getNumber("Mesh.NbNodes") > _LARGE and not gmsh.use_numpy:
        del sys.modules["numpy"]
        model = importlib.reload(gmsh).model
    numbers, coordinates, _ = model.mesh.getNodes()
    entities = []
    for dim, entity in model.getEntities():
        blocks = []
        for kind, _, nodes in zip(*model.mesh.getElements(dim, entity), strict=True):
            *_, count, _, vertices = model.mesh.getElementProperties(kind)
            blocks.append((vertices, count, _packed(nodes, "Q")))
        tags = [abs(int(tag)) for tag in model.getPhysicalGroupsForEntity(dim, entity)]
        entities.append((dim, int(entity), tags, blocks))
    return {
        "numbers": _packed(numbers, "Q"),
        "coordinates": _packed(coordinates, "d"),
        "entities": entities,
        "names": _names(model),
        "options": {name: gmsh.option.getNumber(f"Mesh.{name}") for name in _OPTIONS},
    }


def _attempt(path: str, generate: int) -> dict[str, object]:
    logger = sys.modules["gmsh"].logger
    logger.start()
    try:
        result = _load(path, generate)
    except Exception as error:  # gmsh raises no narrower kind
        result = {"error": str(error)}
    try:
        result["log"] = [line for line in logger.get() if line.startswith(("Warning", "Error"))]
    except UnicodeError:
        result["log"] = ["Warning: its messages cannot be shown, since the file is not UTF-8"]
    logger.stop()
    return result


def _end_with_parent(pipe: int) -> None:
    os.read(pipe, 1)
    os._exit(1)


def main() -> None:
    """Do one job."""
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)  # a batch system's warning, meant for the run
    sys.path[:], paths, generate, output = pickle.load(sys.stdin.buffer)
    _thread.start_new_thread(_end_with_parent, (os.dup(0),))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # a script that asks a question gets no answer
    sys.modules["numpy"] = None  # type: ignore[assignment]
    try:
        gmsh = importlib.import_module("gmsh")
        gmsh.initialize(readConfigFiles=False, interruptible=False)
    except (ImportError, OSError, AttributeError) as error:
        results: list[dict[str, object]] = [{"missing": str(error)}]
        results[0]["installed"] = not isinstance(error, ModuleNotFoundError)
    else:
        gmsh.option.setNumber("General.Terminal", 0)
        results = [_attempt(path, generate) for path in paths]
    with open(output, "wb") as file:
        pickle.dump(results, file)
    os._exit(0)  # tidying up would only take time


if __name__ == "__main__":
    main()
