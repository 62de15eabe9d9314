"""One microstructure, checked and ready to be discretised."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy import sparse

from fe2frac.kernels.layout import SPRING
from fe2frac.materials.cracks.energy import remainder
from fe2frac.materials.history import mixture_at
from fe2frac.materials.law import Law, Mixture
from fe2frac.materials.program import Program
from fe2frac.materials.solid import Expansion, Solid, as_expansion
from fe2frac.materials.split import Splitting
from fe2frac.materials.stretch import StretchMap
from fe2frac.meshing.grid import Grid
from fe2frac.meshing.regular import Voxels
from fe2frac.meshing.resolution import Resolution
from fe2frac.meshing.springs import Seams
from fe2frac.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Cell:
    """An RVE. Its unknowns are (w, d) at the independent nodes; d only if it has `lengths`."""

    grid: Grid
    lattice: Array
    boundary: str
    phase: Array
    """Of each element: an index into `names`, `solids`, `gc` and `lengths`."""
    names: tuple[str, ...]
    solids: tuple[Solid, ...]
    gc: tuple[float, ...]
    lengths: tuple[float, ...] | None
    constraint: sparse.csr_array
    """From the independent nodes to all nodes."""
    held: Array
    """The independent nodes where w = 0."""
    model: str = "AT2"
    """Of its own cracks."""
    average: Splitting | None = None
    """The split of the macro deformation, where the macro crack does not act inside the cell."""
    expansion: Expansion | None = None
    """With `average`: the cell's own free expansion, which that split leaves alone."""
    ceiling: float = 1.0
    """Of its own phase field. Below 1, a macro crack takes over from it."""
    voxels: Voxels | None = None
    """The box that its elements are voxels of, if they are."""
    mean_dilatation: bool = False
    """Whether each element has one change of volume."""
    tied: bool = False
    """Whether its stretch across the plane is the part's. A macro crack then sees that too."""
    confined: tuple[Solid, ...] = ()
    """Its `solids` in plane strain, if a part that has no stretch across the plane meshes them."""
    seams: Seams | None = None
    """Its bonds, between independent nodes."""

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached: compiled laws cannot be pickled."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def extras(self) -> int:
        """The entries of its z between F and s."""
        return self.solids[0].extras

    @property
    def inputs(self) -> int:
        """The size of its z."""
        return self.dim**2 + self.extras + 1

    @property
    def anisotropic(self) -> bool:
        """Whether some phase has axes."""
        return any(solid.splitting.anisotropic for solid in self.solids)

    @property
    def generalised(self) -> bool:
        """Whether its z has a stretch across the plane. Unless `tied`, it finds that itself."""
        return self.solids[0].plane == "generalised"

    @property
    def dim(self) -> int:
        """2 or 3."""
        return self.grid.dim

    @property
    def cracks(self) -> bool:
        """Whether it has its own phase field."""
        return self.lengths is not None

    @property
    def breaks(self) -> bool:
        """Whether it cracks or debonds."""
        return self.cracks or self.seams is not None

    @property
    def springs(self) -> int:
        """Of its bonds."""
        return len(self.seams.areas) if self.seams else 0

    @property
    def bond_ceiling(self) -> float:
        """See `bond.cell_code`."""
        return self.ceiling if self.gives_way else 1.0

    @property
    def gives_way(self) -> bool:
        """Whether meshed microstructure takes over at its ceiling, and not a macro crack."""
        return self.ceiling < 1 and not self.average

    @property
    def yields(self) -> bool:
        """Whether the law of some phase has a state."""
        return any(solid.flow for solid in self.solids)

    @property
    def remembers(self) -> bool:
        """Whether its answer depends on its past."""
        return self.breaks or self.yields

    @property
    def history_shape(self) -> tuple[int, int, int]:
        """(element, point, number), of what it keeps of its flow."""
        size = max(solid.history_size(self.dim) for solid in self.solids)
        return len(self.phase), len(self.rule[1]), size

    @property
    def state_size(self) -> int:
        """The numbers that `split` takes."""
        return self.size + math.prod(self.history_shape) + self.springs * len(SPRING)

    def split(self, state: Array) -> tuple[Array, Array, Array]:
        """All that an RVE remembers, into its unknowns, its history of flow and its springs."""
        unknowns, rest = np.split(state, [self.size])
        history, springs = np.split(rest, [math.prod(self.history_shape)])
        return unknowns, history.reshape(self.history_shape), springs.reshape(-1, len(SPRING))

    @property
    def defines(self) -> dict[str, int]:
        """What its kernels are compiled with, beyond those of a plain elastic cell."""
        own = {"HISTORY": self.history_shape[2], "MEAN_DILATATION": self.mean_dilatation}
        own["BONDS"] = self.seams is not None
        return {name: value for name, value in own.items() if value}

    @property
    def sources(self) -> list[str]:
        """The same of their files."""
        return ["dilatation.c"] * self.mean_dilatation + ["assemble_bonds.c"] * bool(self.seams)

    @property
    def block(self) -> int:
        """Unknowns per node."""
        return self.dim + self.cracks

    @property
    def size(self) -> int:
        """Unknowns."""
        return self.block * len(self.held)

    @property
    def trivial(self) -> bool:
        """Whether there is nothing to solve."""
        return bool(self.held.all()) and not self.cracks

    @property
    def volume(self) -> float:
        """Of the whole box, voids included."""
        return float(abs(np.linalg.det(self.lattice)))

    @property
    def rule(self) -> tuple[Array, Array]:
        """The quadrature of one element."""
        return self.grid.element.quadrature(self.cracks)

    @functools.cached_property
    def weights(self) -> Array:
        """(element, point): each point's share of the box."""
        alike = slice(1 if self.voxels else None)
        weights = self.grid.volumes(self.rule, alike) / self.volume
        return np.broadcast_to(weights, (len(self.phase), weights.shape[1]))

    @functools.cached_property
    def fractions(self) -> Array:
        """Each phase's share of the box."""
        return np.bincount(self.phase, self.weights.sum(axis=1))

    @functools.cached_property
    def laws(self) -> list[Law]:
        """Compiled, by phase."""
        rests: list[Program | None] = [None] * len(self.solids)
        if self.lengths:
            rests = [remainder(self.model, *own) for own in zip(self.gc, self.lengths, strict=True)]
        return [Law(solid, self.dim, rest) for solid, rest in zip(self.solids, rests, strict=True)]

    @property
    def stiffness(self) -> float:
        """The mean of the phases' largest moduli."""
        return float(self.fractions @ [law.stiffness for law in self.laws])

    def resolution(self, key: str) -> Resolution:
        """Of its own cracks."""
        lengths = np.array(self.lengths)[self.phase]
        return Resolution(self.grid, lengths, key)

    def voigt(self) -> Mixture:
        """The cell without fluctuation."""
        return mixture_at(self.laws, list(self.fractions), np.empty(0, int))

    @property
    def tiles(self) -> bool:
        """Whether it is periodic, with nodes that match."""
        return self.boundary == "periodic" and np.diff(self.constraint.indptr).max() == 1

    def isothermal(self) -> Cell:
        """Without its thermal strain."""
        across, solids = "presses" if self.generalised else "free", []
        for solid in self.solids:
            if (gauge := solid.splitting.gauge) and solid.expansion:
                rest = np.delete(np.delete(gauge.rest, -2, 0), -2, 1)
                gauge = replace(gauge, rest=as_expansion(rest))
            splitting = replace(solid.splitting, across=across, gauge=gauge)
            solids.append(replace(solid, expansion=None, splitting=splitting))
        return replace(self, solids=tuple(solids))

    def stretch_map(self) -> StretchMap:
        """Of the part's z, if a crack splits the average."""
        assert self.average is not None
        size = self.inputs if self.tied else self.inputs - self.generalised
        return StretchMap(size, self.average, self.expansion)

    def sees(self, z: Array, across: float, left: Array | None = None) -> Array:
        """The cell's z, from the part's and ln F33. A crack that splits the average leaves Uᵉ.

        What a crack in series has `left` must be solved for, and is given.
        """
        if self.tied:
            z = np.insert(z, self.dim**2, across)
        if left is not None:
            z = left.copy()
        elif self.average is not None:
            z = self.stretch_map()(z[None])[0]
        return np.insert(z, self.dim**2, across) if len(z) < self.inputs else z

    def pointwise(self, z: Array, phase: Array, history: Array | None = None) -> Array:
        """The responses, without tangents, of points of these phases."""
        parts = [
            law(z[phase == k], False, None if history is None else history[phase == k])
            for k, law in enumerate(self.laws)
        ]
        return np.concatenate(parts).take(np.argsort(np.argsort(phase, kind="stable")))

    def nodal(self, unknowns: Array) -> Array:
        """(node, component) on the whole grid."""
        return np.asarray(self.constraint @ unknowns.reshape(-1, self.block))
