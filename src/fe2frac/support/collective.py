"""Collective operations, and failures that reach all ranks together."""

from __future__ import annotations

import atexit
import contextlib
import functools
import pickle
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from typing import Any

from mpi4py import MPI
from mpi4py.util import pkl5

import numpy as np

from fe2frac.support import cache, interrupts
from fe2frac.support.arrays import Array
from fe2frac.support.errors import Error


@functools.cache
def _own_world() -> Any:
    atexit.register(_end_all_after_an_error, MPI.COMM_WORLD.Dup())
    return MPI.COMM_WORLD.Dup()


def _end_all_after_an_error(side: Any) -> None:
    """A rank whose script has raised must not wait for the others, as PETSc and MPI do at exit."""
    if isinstance(getattr(sys, "last_exc", None), Exception):
        _abort_if_alone(side, "")


def _abort_if_alone(side: Any, message: str, patience: float = 10.0) -> None:
    """End the job, unless all ranks come here soon. `side` must carry no other messages."""
    arrival = side.Ibarrier()
    end = time.monotonic() + patience + min(0.5 * side.rank, 20)  # the lowest rank reports
    while not arrival.Test():
        if time.monotonic() > end:
            message += f"fe2frac: rank {side.rank} failed, and ends the job."
            sys.stdout.flush()
            print(message, file=sys.__stderr__, flush=True)
            time.sleep(1)  # the launcher must pass the message on before it ends the job
            MPI.COMM_WORLD.Abort(1)
        time.sleep(0.01)


def for_petsc(comm: Any) -> Any:
    """The same ranks, but never as MPI's world itself. Collective.

    PETSc starts on each rank alone, so it does not take its attributes off the world as it ends.
    MPI_Finalize would fail on them, and `mpirun` then kill the ranks that are still at work.
    """
    return _own_world() if comm.size > 1 and comm == MPI.COMM_WORLD else comm


def on_this_machine(comm: Any) -> int:
    """The number of ranks that share its memory. Collective."""
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    count = machine.size
    machine.Free()
    return int(count)


def anywhere(comm: Any, flag: Any) -> bool:
    """Whether the flag is set on any rank."""
    return bool(largest(comm, float(bool(flag))))


def largest(comm: Any, value: float) -> float:
    """The maximum over the ranks."""
    buffer = np.array([value], float)
    comm.Allreduce(MPI.IN_PLACE, buffer, MPI.MAX)
    return float(buffer[0])


def total(comm: Any, values: Any) -> Array:
    """The sum of an array over the ranks."""
    buffer = np.array(values, float, ndmin=1)
    comm.Allreduce(MPI.IN_PLACE, buffer)
    return buffer


def joined(comm: Any, rows: Array) -> Array:
    """The rows of all ranks, in the order of the ranks."""
    if comm.size == 1:
        return rows
    counts = np.empty(comm.size, int)
    comm.Allgather(np.array([len(rows)]), counts)
    out = np.empty((counts.sum(), *rows.shape[1:]), rows.dtype)
    with _row_type(rows) as row:
        comm.Allgatherv([_raw(np.ascontiguousarray(rows)), row], [_raw(out), counts, row])
    return out


def _raw(rows: Array) -> Array:
    return rows.reshape(-1).view(np.uint8)


@contextlib.contextmanager
def _row_type(rows: Array) -> Iterator[Any]:
    """Counted in rows, a message may exceed 2 GiB."""
    row = MPI.BYTE.Create_contiguous(rows.itemsize * int(np.prod(rows.shape[1:]))).Commit()
    try:
        yield row
    finally:
        row.Free()


def _portable(error: Exception, rank: int) -> Exception:
    if not isinstance(error, Error):
        error.add_note(f"On rank {rank}:\n{''.join(traceback.format_tb(error.__traceback__))}")
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{error!r} on rank {rank}")
    return error


@contextlib.contextmanager
def together(comm: Any) -> Iterator[None]:
    """If the block, which must not communicate, raises on any rank, it raises on all."""
    if comm.size == 1:
        yield
        return
    error = None
    try:
        yield
    except Exception as caught:
        error = _portable(caught, comm.rank)
    first = largest(comm, 0 if error is None else comm.size - comm.rank)
    if first:
        raise comm.bcast(error, root=comm.size - int(first))


def heed(comm: Any) -> None:
    """Between the stages of a set-up: if a stop has reached any rank, it is raised on all."""
    with together(comm):
        interrupts.check(interrupts.GRACE)


def on_first[T](comm: Any, work: Callable[[], T]) -> T:
    """Do the work on rank 0, and share its result or its exception."""
    with together(comm):
        result = work() if comm.rank == 0 else None
    # A plain `bcast` copies all arrays into one message, which MPI before version 4 caps at 2 GiB.
    shared: Any = result if comm.size == 1 else pkl5.Intracomm(comm).bcast(result)
    return shared


def first_then_all[T](comm: Any, work: Callable[[], T]) -> T:
    """All ranks do the work. One that lacks compiled code begins again once rank 0 has made it."""
    found = []
    with together(comm), cache.unless_missing() if comm.rank else contextlib.nullcontext():
        found.append(work())
    with together(comm):
        found = found or [work()]
    return found[0]


@contextlib.contextmanager
def never_hanging(comm: Any) -> Iterator[None]:
    """Abort the job if an exception leaves the block on some ranks only."""
    if comm.size == 1:
        yield
        return
    side = comm.Dup()
    try:
        yield
    except BaseException:
        _abort_if_alone(side, traceback.format_exc())
        raise
    finally:
        side.Free()


class Route:
    """Sends row i of an array to the rank `destinations[i]`, and answers back."""

    def __init__(self, comm: Any, destinations: Array) -> None:
        self._comm = comm
        if comm.size == 1:
            return
        self._order = np.argsort(destinations.astype(np.min_scalar_type(comm.size)), kind="stable")
        self._inverse = np.empty_like(self._order)
        self._inverse[self._order] = np.arange(len(destinations))
        self._sent = np.bincount(destinations, minlength=comm.size)
        self._received = np.empty_like(self._sent)
        comm.Alltoall(self._sent, self._received)

    def _exchange(self, rows: Array, sent: Array, received: Array) -> Array:
        out = np.empty((received.sum(), *rows.shape[1:]), rows.dtype)
        with _row_type(rows) as row:
            self._comm.Alltoallv([_raw(rows), sent, row], [_raw(out), received, row])
        return out

    def send(self, rows: Array) -> Array:
        """The rows that arrive here, by source rank."""
        if self._comm.size == 1:
            return rows
        return self._exchange(rows.take(self._order, axis=0), self._sent, self._received)

    def answer(self, rows: Array) -> Array:
        """From one row per arrival, one row per row that was sent."""
        if self._comm.size == 1:
            return rows
        back = self._exchange(np.ascontiguousarray(rows), self._received, self._sent)
        return back.take(self._inverse, axis=0)
