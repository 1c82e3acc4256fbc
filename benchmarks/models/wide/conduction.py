"""Steady conduction of heat or water through a rectangle of square cells, by finite volumes."""

import numpy as np
from scipy import linalg


def potentials(conductivity, sources, left=0.0):
    """The potential in each cell, for conductivities of shape (points, columns, rows).

    It is held at ``left`` on the left edge and at zero on the right one. Nothing crosses the
    other two edges. ``sources`` is what enters each cell.
    """
    resistance = 1 / conductivity
    between_columns = 2 / (resistance[:, 1:] + resistance[:, :-1])
    between_rows = 2 / (resistance[:, :, 1:] + resistance[:, :, :-1])
    size, _, rows = conductivity.shape
    # The diagonal of the symmetric matrix, and its entries 1 and ``rows`` places below it.
    bands = np.zeros((rows + 1, *conductivity.shape))
    bands[1, :, :, :-1], bands[rows, :, :-1] = -between_rows, -between_columns
    bands[0] = -bands[1] - bands[rows]
    bands[0, :, :, 1:] += between_rows
    bands[0, :, 1:] += between_columns
    bands[0, :, [0, -1]] += 2 * conductivity[:, [0, -1]].swapaxes(0, 1)
    inflow = np.zeros(conductivity.shape) + sources
    inflow[:, 0] += 2 * conductivity[:, 0] * left
    # The points' systems are solved as one, in which no entry joins two of them.
    solution = linalg.solveh_banded(bands.reshape(rows + 1, -1), inflow.ravel(), lower=True)
    return solution.reshape(size, -1, rows)
