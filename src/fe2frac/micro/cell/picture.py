"""The fields inside an RVE, as a PyVista mesh."""

from __future__ import annotations

from typing import Any

import numpy as np

from fe2frac.kernels.layout import SPRING
from fe2frac.materials.dilatation import dilated
from fe2frac.materials.interface import deformation
from fe2frac.materials.stretch import rotation
from fe2frac.materials.tensors import cauchy_stress, logarithmic_strain, von_mises
from fe2frac.meshing.export import in_3d, to_pyvista
from fe2frac.micro.cell.cell import Cell
from fe2frac.micro.cell.discrete import shape_tables
from fe2frac.support.arrays import Array, chunks


def _element_means(
    cell: Cell, chunk: slice, seen: Array, nodal: Array, turn: Array, history: Array
) -> dict[str, Array]:
    dim, weights = cell.dim, cell.weights[chunk]
    fields = nodal[cell.grid.cells[chunk]].mT[:, None] @ shape_tables(cell, chunk)
    local = np.tile(seen, (weights.size, 1))
    local[:, : dim**2] += fields[..., :dim, :dim].reshape(len(local), -1)
    local[:, -1] += fields[..., dim:, dim].sum(axis=-1).ravel()
    if cell.mean_dilatation:
        local = dilated(local, weights)
    past = history[chunk].reshape(len(local), -1) if cell.yields else None
    response = cell.pointwise(local, np.repeat(cell.phase[chunk], weights.shape[1]), past)
    stress = turn @ cauchy_stress(local, response) @ turn.T
    values = {"von_mises": von_mises(stress), "driving_force": response["flux"][:, -1]}
    values |= {"stress": stress, "strain": turn @ logarithmic_strain(local, response) @ turn.T}
    values["plastic_strain"] = response["plastic_strain"]
    phase, lost = np.repeat(cell.phase[chunk], weights.shape[1]), np.empty(len(local))
    for k, solid in enumerate(cell.solids):
        lost[phase == k] = solid.splitting.lost(local[phase == k, -1])
    values["lost_stiffness"] = lost
    shares, means = (weights / weights.sum(axis=1, keepdims=True))[:, None], {}
    for name, value in values.items():
        mean = (shares @ value.reshape(*weights.shape, -1))[:, 0]
        means[name] = mean if value.ndim > 1 else mean[:, 0]
    return means


def cell_mesh(
    cell: Cell,
    z: Array,
    unknowns: Array,
    across: float,
    Q: Array | None = None,
    seen: Array | None = None,
) -> Any:
    """In the reference configuration; `displacement` deforms it.

    z is the part's, in the cell's own frame, whose axes are the columns of Q. `across` is ln F33.
    `seen` is what a macro crack leaves of z, where a split does not give that. All else that the
    cell remembers follows its `unknowns`.
    """
    grid, dim = cell.grid, cell.dim
    unknowns, history, springs = cell.split(unknowns)
    seen, turn = cell.sees(z, across, seen), np.eye(3)
    turn[:dim, :dim] = np.eye(dim) if Q is None else Q
    if cell.average:  # it was solved at the elastic stretch, and is shown turned with the part
        R, unknowns = rotation(z), unknowns.reshape(-1, cell.block).copy()
        seen[: dim**2], unknowns[:, :dim] = (R @ deformation(seen)).ravel(), unknowns[:, :dim] @ R.T
    nodal = cell.nodal(unknowns)
    affine = (grid.points - grid.points.mean(axis=0)) @ (deformation(seen) - np.eye(dim)).T

    mesh = to_pyvista(grid)
    mesh.points = mesh.points @ turn.T
    mesh.point_data["displacement"] = in_3d(affine + nodal[:, :dim]) @ turn.T
    mesh.point_data["fluctuation"] = in_3d(nodal[:, :dim]) @ turn.T
    mesh.point_data["phase_field"] = nodal[:, dim] if cell.cracks else np.full(len(nodal), z[-1])
    if cell.seams:
        damage, state = np.zeros(len(cell.held)), springs.astype(float).view(SPRING)
        np.maximum.at(damage, cell.seams.pairs, state["damage"])
        mesh.point_data["bond_damage"] = cell.constraint @ damage
    mesh.cell_data["material"] = cell.phase
    mesh.user_dict["materials"] = list(cell.names)
    each = cell.weights[0].nbytes * cell.inputs**2  # of the tangents at an element's points
    parts = [
        _element_means(cell, chunk, seen, nodal, turn, history)
        for chunk in chunks(len(cell.phase), each)
    ]
    for name in parts[0]:
        mesh.cell_data[name] = np.concatenate([part[name] for part in parts])
    if cell.average and not cell.cracks:
        mesh.cell_data["lost_stiffness"][:] = cell.average.lost(z[-1:])
    mesh.field_data["F"] = turn[:dim, :dim] @ deformation(z) @ turn[:dim, :dim].T
    return mesh
