"""Interpolation on one rank's block, with source values fetched from the ranks around it.

It is the whole grid's plan, moved onto a copy of the source rows that is extended along one axis by
the neighbours' patches. Each sum is the same as in a serial run, term for term.
"""

import math

import numpy as np

from eqfree.exchange import kernels as c
from eqfree.exchange.plan import Tables
from eqfree.parallel.block import Block
from eqfree.validation import Array, Indices


class Sweep:
    """One axis of a plan, for one block."""

    def __init__(self, tables: Tables, block: Block, axis: int) -> None:
        self.comm, own, size = block.comm, block.slices[axis], block.grid.patches[axis]
        chosen = tables.spans[:, c.AXIS] == axis
        spans, self.convolution = tables.spans[chosen], tables.convolutions.get(axis)
        if self.convolution:
            moves = self.convolution.moves.copy()
        else:
            moves = tables.moves[spans[0, c.FIRST_MOVE] : spans[0, c.LAST_MOVE]].copy()
        columns = [c.START, c.STOP, *range(c.REACH, spans.shape[1])]
        spans[:, columns] //= spans[:, [c.RING]] // size
        first, last = spans[:, c.START].copy(), spans[:, c.STOP].copy()
        steps = spans[:, c.BASE :].copy()

        def reached(start: int, stop: int) -> Indices:
            if self.convolution:
                return np.arange(size)
            low, high = np.maximum(first, start), np.minimum(last, stop)
            below = (low + steps.min(axis=1))[low < high]
            above = (high + steps.max(axis=1))[low < high]
            return np.arange(below.min(initial=start), above.max(initial=stop))

        self.sends, self.receipts = block.routes(axis, lambda *ends: reached(*ends) % size)
        extended, inner = reached(own.start, own.stop), math.prod(block.patches[axis + 1 :])
        self.shape = (math.prod(block.patches[:axis]), len(extended), inner)
        self.own, self.period = slice(own.start - extended[0], own.stop - extended[0]), size
        spans[:, [c.START, c.STOP]] = (
            np.clip(spans[:, [c.START, c.STOP]], own.start, own.stop) - extended[0]
        )
        spans[:, [c.FIRST_MOVE, c.LAST_MOVE, c.RING]] = 0, len(moves), len(extended)
        spans[:, [c.RING, *columns]] *= inner
        self.sources, moves[:, c.SOURCE] = np.unique(moves[:, c.SOURCE], return_inverse=True)
        targets = [c.TARGET_A, c.TARGET_B]
        self.targets, rows = np.unique(moves[:, targets], return_inverse=True)
        moves[:, targets] = len(self.sources) + rows.reshape(-1, 2)
        used = spans[:, c.START] < spans[:, c.STOP]
        self.tables = spans[used], moves, np.ascontiguousarray(tables.weights[chosen][used])

    def run(self, work: Array) -> None:
        """Carry out its moves within the block's work matrix."""
        count, comm = len(self.sources), self.comm
        rows = work.reshape(len(work), self.shape[0], -1, self.shape[2])
        wide = np.empty((count + len(self.targets), *self.shape))
        for k, row in enumerate(self.sources):
            wide[k, :, self.own] = rows[row]
        own = wide[:count, :, self.own]
        for rank, places in self.sends:
            if rank != comm.rank:
                comm.send(own[:, :, places], rank)
        for rank, places in self.receipts:
            if rank == comm.rank:  # round a periodic axis, back to this block
                places = places[(places < self.own.start) | (places >= self.own.stop)]
                wide[:count, :, places] = own[:, :, (places - self.own.start) % self.period]
            else:
                shape = count, self.shape[0], len(places), self.shape[2]
                wide[:count, :, places] = comm.receive(rank).reshape(shape)
        matrix = wide.reshape(len(wide), -1)
        if self.convolution:
            self.convolution.run(self.tables[1], self.shape, matrix, matrix)
        else:
            c.interpolate(*self.tables, matrix)
        for k, row in enumerate(self.targets):
            rows[row] = wide[count + k, :, self.own]
