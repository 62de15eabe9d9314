"""The nodes of a rank: its own, and then the ghosts that other ranks own."""

from __future__ import annotations

from typing import Any

import numpy as np

from fe2frac.support.arrays import Array, offsets


class Halo:
    """Values have the same count of numbers for each node. All methods are collective."""

    def __init__(self, comm: Any, owned: int, ghosts: Array) -> None:
        """`ghosts` are numbers among the own nodes of all ranks, in the order of the ranks."""
        self.comm, self.owned, self.size = comm, owned, owned + len(ghosts)
        starts = offsets(comm.allgather(owned))
        self.count, self.first = int(starts[-1]), int(starts[comm.rank])
        """Of the nodes of all ranks; and of those of the ranks before this one."""
        self.numbers = np.append(self.first + np.arange(owned), ghosts).astype(np.int32)
        owners = np.searchsorted(starts, ghosts, "right") - 1
        self._ghosts = owned + np.argsort(owners, kind="stable")
        self._asked = np.bincount(owners, minlength=comm.size)
        self._told = np.array(comm.alltoall(self._asked.tolist()))
        wanted = self._exchange(self.numbers[self._ghosts, None], self._asked, self._told)
        self._copied = wanted[:, 0] - self.first
        self.shared = np.arange(self.size) >= owned
        """For each node, whether another rank has it too."""
        self.shared[self._copied] = True

    def _exchange(self, rows: Array, sent: Array, received: Array) -> Array:
        out, width = np.empty((received.sum(), rows.shape[1]), rows.dtype), rows.shape[1]
        self.comm.Alltoallv([rows, sent * width], [out, received * width])
        return out

    def spread(self, values: Array, width: int = 1) -> Array:
        """From the own nodes to all, flat."""
        if self.comm.size == 1:
            return values.ravel()
        own = values.reshape(self.owned, width)
        out = np.empty((self.size, width), values.dtype)
        out[: self.owned] = own
        out[self._ghosts] = self._exchange(own[self._copied], self._told, self._asked)
        return out.ravel()

    def collect(self, values: Array, width: int = 1) -> Array:
        """The sums over the ranks at the own nodes, flat. It overwrites `values`."""
        if self.comm.size == 1:
            return values.ravel()
        rows = values.reshape(self.size, width)
        np.add.at(rows, self._copied, self._exchange(rows[self._ghosts], self._asked, self._told))
        return rows[: self.owned].ravel()

    def grouped(self, labels: Array) -> tuple[Halo, Array]:
        """Groups of own nodes, labelled from 0 on, as nodes; and each node's group, or -1."""
        owned = int(labels.max(initial=-1)) + 1
        first = self.comm.exscan(owned) or 0
        numbers = self.spread(np.where(labels < 0, -1, first + labels))[self.owned :]
        ghosts = np.unique(numbers[numbers >= 0])
        others = np.where(numbers < 0, -1, owned + np.searchsorted(ghosts, numbers))
        return Halo(self.comm, owned, ghosts), np.append(labels, others).astype(np.int32)
