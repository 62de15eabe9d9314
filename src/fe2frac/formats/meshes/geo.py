"""gmsh scripts, which give the mesh that gmsh would save."""

from __future__ import annotations

from fe2frac.formats.meshes.contents import Contents, Request, listed
from fe2frac.formats.meshes.gmsh_process import Model, load_script
from fe2frac.formats.meshes.groups import Names
from fe2frac.support.errors import InputError

_NOUNS = ("point", "curve", "surface", "volume")


def _check_complete(model: Model, dim: int, request: Request) -> None:
    """Refuse a mesh from which gmsh has lost a piece, and report pieces that are in no group."""
    noun, pieces = _NOUNS[dim], [entity for entity in model.entities if entity.dim == dim]
    grouped = [piece for piece in pieces if piece.tags]
    on_purpose = model.options["MeshOnlyVisible"] or model.options["CompoundClassify"]
    if not on_purpose and (bare := [p.number for p in grouped or pieces if not p.elements]):
        raise InputError(f"gmsh made no cells in the {noun} {listed(bare)}")
    loose = listed(piece.number for piece in pieces if not piece.tags)
    if not (loose and grouped):
        return
    used = {tag for piece in grouped for tag in piece.tags}
    faults = [f"gmsh: {text}" for text in model.warnings if f"unknown {noun}" in text.lower()]
    faults += [
        f"{n!r} is empty" for (d, tag), n in model.names.items() if d == dim and tag not in used
    ]
    if faults:
        raise InputError(
            f"a physical group misses its {noun} ({faults[0]}), while the {noun} {loose} is in no "
            f"group and would be lost. Boolean operations give {noun}s new numbers"
        )
    request.warn(f"the {noun} {loose} is in no physical group, so it is left out as a hole.")


def read(request: Request) -> Contents:
    """Run the script."""
    model = load_script(request.path, request.curves)
    model.pass_on_warnings(request)
    dim = max((entity.dim for entity in model.entities), default=0)
    if dim >= 2:
        _check_complete(model, dim, request)
    names = Names(model.names)
    blocks = model.blocks(names)
    names.report(blocks, request)
    # As in a saved mesh: where regions are named, the rest is only construction.
    if any(block.groups for block in blocks if block.dim == dim):
        blocks = [block for block in blocks if block.groups]
    return Contents(model.points * model.options["ScalingFactor"], blocks, "gmsh", names.tags)
