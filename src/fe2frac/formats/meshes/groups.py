"""The names of numbered groups, such as gmsh's physical ones."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

from fe2frac.formats.meshes.contents import Block, Request, listed


class Names:
    """A name that several groups of one dimension share means them all, and a number just one."""

    def __init__(self, given: Mapping[tuple[int, int], str]) -> None:
        self._given = {group: name for group, name in given.items() if name}
        self._uses = Counter((dim, name) for (dim, _), name in self._given.items())
        self.tags = {
            (dim, str(tag)): name or str(tag)
            for (dim, tag), name in given.items()
            if self._uses[dim, name] <= 1
        }

    def of(self, dim: int, tag: int) -> list[str]:
        """What a case may call this group."""
        name = self._given.get((dim, tag), str(tag))
        return [name, str(tag)] if self._uses[dim, name] > 1 else [name]

    def report(self, blocks: list[Block], request: Request) -> None:
        """Warn of names that are shared, and of groups without elements."""
        for (dim, name), count in self._uses.items():
            if count > 1:
                tags = listed(t for (d, t), n in self._given.items() if (d, n) == (dim, name))
                request.warn(f"the groups {tags} share the name {name!r}, which means them all.")
        filled = {(b.dim, name) for b in blocks for name, rows in b.groups.items() if len(rows)}
        top = max((block.dim for block in blocks), default=0)
        empty = [group for group in self._uses if group not in filled]
        if regions := [repr(name) for dim, name in empty if dim >= top]:
            request.warn(
                f"the group {listed(regions)} has no cells. If it was meant to, the mesh has a "
                "hole or another material in its place."
            )
        if boundaries := [repr(name) for dim, name in empty if dim < top]:
            request.warn(
                f"the group {listed(boundaries)} has no elements, so it names no boundary."
            )
