"""Run gmsh in a process of its own.

In ours, it would reset the signal handlers, share its options and its parser's state with the
caller's session and with earlier files, and take the caller down when it crashes.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fe2frac.formats.meshes.contents import Block, Numbering, Request, listed
from fe2frac.formats.meshes.groups import Names
from fe2frac.support import interrupts
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError

_LAUNCHER = ("PMI_", "PMIX_", "OMPI_", "HYDRA_", "I_MPI_", "PETSC_OPTIONS")
"""With these variables, a gmsh that is built with MPI would try to join the caller's job."""


@dataclass(frozen=True)
class Entity:
    """A point, curve, surface or volume."""

    dim: int
    number: int
    tags: list[int]
    """Of its physical groups."""
    elements: list[tuple[int, Array]]
    """For each type: the count of corners, and the rows of nodes."""


@dataclass(frozen=True)
class Model:
    """What gmsh made of a file."""

    points: Array
    numbering: Numbering
    entities: list[Entity]
    names: dict[tuple[int, int], str]
    options: dict[str, float]
    warnings: list[str]

    def blocks(self, names: Names) -> list[Block]:
        """The elements of each entity, in its physical groups."""
        blocks = []
        for entity in self.entities:
            own = [name for tag in entity.tags for name in names.of(entity.dim, tag)]
            for vertices, rows in entity.elements:
                groups = dict.fromkeys(own, np.arange(len(rows)))
                blocks.append(Block(entity.dim, vertices, rows, groups))
        return blocks

    def pass_on_warnings(self, request: Request) -> None:
        """Tell the user what gmsh said."""
        if self.warnings:
            request.warn(f"gmsh: {listed(dict.fromkeys(self.warnings))}")


def _run(paths: list[Path], generate: int) -> list[dict[str, Any]]:
    # Without `site`, Python starts in half the time; the job brings the search path.
    words = [sys.executable, "-S", "-P", str(Path(__file__).with_name("gmsh_worker.py"))]
    variables = {name: text for name, text in os.environ.items() if not name.startswith(_LAUNCHER)}
    quiet, pipe = subprocess.DEVNULL, subprocess.PIPE
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "result")
        job = list(map(str, sys.path)), list(map(str, paths)), generate, str(output)
        try:
            child = subprocess.Popen(
                words, 0, stdin=pipe, stdout=quiet, stderr=quiet, env=variables
            )
        except OSError as error:
            raise InputError(f"a process for gmsh cannot be started: {error.strerror}") from None
        with child:  # closes the pipe, which ends the child if we are interrupted
            assert child.stdin is not None
            with contextlib.suppress(BrokenPipeError):
                child.stdin.write(pickle.dumps(job))
            status = child.wait()
        if status == 0 and output.exists():
            return list(pickle.loads(output.read_bytes()))
    if status < 0:
        interrupts.check()
        raise InputError(f"gmsh ended abruptly on it ({signal.strsignal(-status)})")
    raise InputError("gmsh quit before it gave a mesh. If the file has an Exit command, remove it")


def _model(result: dict[str, Any]) -> Model | InputError:
    if "missing" in result and not result["installed"]:
        raise InputError(
            "it needs gmsh, which is not installed. Install it with pip, or where pip has no gmsh "
            "for the machine: conda install -c conda-forge python-gmsh. A mesh that is saved in "
            "gmsh's format 2.2, or in any other format, is read without it"
        )
    if "missing" in result:
        raise InputError(
            f"gmsh does not load ({result['missing']}). On Debian and Ubuntu: apt-get install "
            "libglu1-mesa libgl1 libxrender1 libxcursor1 libxft2 libxinerama1 libgomp1"
        )
    said = [line.partition(":") for line in dict.fromkeys(result["log"])]
    errors = [text.strip() for kind, _, text in said if kind.startswith("Error")]
    if errors or "error" in result:
        return InputError(f"gmsh: {errors[0] if errors else result['error'] or 'it failed'}")
    numbers = np.frombuffer(result["numbers"], np.int64)
    order = np.argsort(numbers)
    numbering = Numbering(numbers[order])

    def rows(nodes: bytes, count: int) -> Array:
        return numbering.rows(np.frombuffer(nodes, np.int64), "an element").reshape(-1, count)

    entities = [
        Entity(dim, number, tags, [(corners, rows(nodes, n)) for corners, n, nodes in blocks])
        for dim, number, tags, blocks in result["entities"]
    ]
    points = np.frombuffer(result["coordinates"]).reshape(-1, 3)[order]
    warnings = [text.strip() for _, _, text in said]
    return Model(points, numbering, entities, result["names"], result["options"], warnings)


def load_script(path: Path, curves: bool = False) -> Model:
    """Run a script, and mesh its geometry unless it does so itself."""
    (model,) = map(_model, _run([path.absolute()], 1 + curves))
    if isinstance(model, InputError):
        raise model
    return model


def load_meshes(suffix: str, first: bytes, *others: bytes) -> list[Model]:
    """Read the contents of mesh files. The first must succeed; others that fail are left out."""
    # Private copies: gmsh would run a script named like the mesh plus ".opt" beside it.
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"mesh{i or ''}{suffix}") for i in range(1 + len(others))]
        for path, data in zip(paths, (first, *others), strict=True):
            path.write_bytes(data)
        models = list(map(_model, _run(paths, 0)))
    if isinstance(models[0], InputError):
        raise InputError(str(models[0]).replace(f"'{paths[0]}'", "the file"))
    return [model for model in models if isinstance(model, Model)]
