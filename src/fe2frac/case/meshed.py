"""The keys of a mesh, and the table `[macro]`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from fe2frac.case.base import (
    Counts,
    Degree,
    File,
    Name,
    Positive,
    Sizes,
    Value,
    Vector,
    Whole,
    or_word,
)
from fe2frac.case.picture import Pictured

if TYPE_CHECKING:
    Resolved = bool | Literal["cracks"]
else:
    Resolved = or_word(bool, "cracks", "true or false")


class Meshed(Pictured):
    """What the two scales have in common."""

    file: File | None = None
    """A mesh from gmsh, Abaqus, Nastran or Neper, or as XDMF, VTK, MED, Medit, Exodus or UNV."""
    region_array: Name | None = None
    """The array in `file` whose whole numbers are the regions. Default: the first."""
    grid: Name | None = None
    """Which mesh to read, in an XDMF or MED file that has several. Default: the first."""
    cells: Counts | None = None
    """Cells per edge of a shape: one number, or one per axis."""
    refine: Annotated[Whole, Field(le=10)] = 0
    """Halve all elements or pixels so many times. Under `adapt`, also those in a crack of AT1 or
    AT2."""
    degree: Degree = 1
    """Of the Lagrange elements: 1 or 2. In a part that adapts and has a `yield_stress`, the default
    is 2, except in plane stress."""
    simplices: bool = False
    """Cut a shape's cells into triangles or tetrahedra."""
    dilatation: Literal["mean", "pointwise"] | None = None
    """`mean` gives each element one change of volume, so that flow and rubber do not lock it.
    Default: `mean` if a material yields, except in plane stress and for quadratic elements."""

    @property
    def counts(self) -> tuple[int, ...]:
        """A shape's `cells`, after `refine`."""
        return tuple(count << self.refine for count in self.cells or ())

    @model_validator(mode="after")
    def _one_geometry(self) -> Self:
        keys = ("shape", "file", "image")
        given = [key for key in keys if getattr(self, key) is not None]
        if len(given) != 1:
            raise ValueError(f"give exactly one of {', '.join(keys)}; found {len(given)}")
        if given == ["shape"] and self.cells is None:
            raise ValueError(".cells: a shape needs this key")
        for key in ("region_array", "grid", "boundary_file", "boundary_array"):
            if self.file is None and getattr(self, key, None) is not None:
                raise ValueError(f".{key}: this key needs a mesh from `file`")
        return self


class Macro(Meshed):
    """The part."""

    shape: Literal["notched_square", "rectangle", "box", "cook"] | None = None
    """A shipped geometry, with the boundaries left, right, bottom, top (and back, front)."""
    size: Sizes | None = None
    """Edge length, or one per axis; three make the notched square a 3D plate. For `cook`, the
    width (default 480). For a picture, one number is its width; default: what its file says."""
    material: Name = "rve"
    """`rve`, a name from `[rves]`, or a name from `[materials]` for a single-scale run."""
    plane: Literal["strain", "stress", "generalised"] = "strain"
    """In 2D: whether the strain or the stress across the plane is zero. `generalised` gives the
    whole part one stretch across the plane, with no net force, as in a long free body."""
    thickness: Positive = 1.0
    """In 2D: forces and energies are for this thickness."""
    angle: Value = 0.0
    """Degrees about z by which the RVE or the material's axes are turned, or a formula."""
    adapt: bool = False
    """Refine the mesh wherever a crack needs it. It is first cut into triangles or tetrahedra."""
    resolved: Resolved = False
    """`true` tiles the RVE over the whole part, with every inclusion meshed, and runs that on one
    scale. `"cracks"` meshes the microstructure only where it cracks, and adapts."""
    origin: Vector | None = None
    """With `resolved`: where a cell's lowest corner lies. Default: at the part's."""
    boundary_file: File | None = None
    """A second mesh file, whose tagged facets, edges or points are boundaries of `file`."""
    boundary_array: Name | None = None
    """The array, on facets or on nodes, whose whole numbers are the boundaries."""

    @property
    def twin(self) -> bool:
        """Whether all of the microstructure is meshed."""
        return self.resolved is True

    @property
    def tied(self) -> bool:
        """Whether the whole part has one stretch across the plane."""
        return self.plane == "generalised"

    @property
    def adapts(self) -> bool:
        """Whether the mesh changes during the run."""
        return self.resolved == "cracks" or (self.adapt and not self.twin)

    @model_validator(mode="after")
    def _has_size(self) -> Self:
        self._need_image("phases", "islands")
        if self.image and (self.resolved or self.material != "rve"):
            key = "resolved" if self.resolved else "material"
            raise ValueError(f".{key}: it does not apply to an `image`, whose `phases` are meshed")
        if self.origin and not self.resolved:
            raise ValueError('.origin: this key needs resolved = true or "cracks"')
        if self.shape not in (None, "cook") and self.size is None:
            raise ValueError(f".size: the shape {self.shape} needs this key")
        return self
