"""A large state cut into patches, each with the sensors that are near it."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ...systems.instruments.space import Space

#: The radius may later be raised by this factor, with no new program.
SLACK = 1.5
#: A patch's side, in radii.
_SIDE = 0.8


class Patches(NamedTuple):
    #: (patch, cell): the entries of x, some repeated to fill the table; and the place of each.
    cells: np.ndarray
    owner: np.ndarray
    #: (patch, neighbour): sensors, and their distances, which are infinite where they only fill.
    near: np.ndarray
    distance: np.ndarray
    #: For each sensor, its nearest patch.
    home: np.ndarray
    #: The radius, and the weight that it gives each neighbour; and those of the first radius.
    radius: np.ndarray
    taper: np.ndarray
    cautious: np.ndarray
    #: The largest radius whose sensors are all at hand.
    widest: np.ndarray

    def within(self, radius: float) -> "Patches":
        taper = gaspari_cohn(self.distance / radius)
        return self._replace(
            radius=np.asarray(radius), taper=taper, cautious=np.minimum(self.cautious, taper)
        )


def gaspari_cohn(distance: np.ndarray) -> np.ndarray:
    """Gaspari and Cohn's (1999) bell, scaled to be about exp(−½) at 1. It is zero beyond 3.64."""
    z = np.clip(distance / 1.82, 0, 2)
    inner = np.polyval([-1 / 4, 1 / 2, 5 / 8, -5 / 3, 0, 1], z)
    outer = np.polyval([1 / 12, -1 / 2, 5 / 8, 5 / 3, -5, 4], z) - 2 / (3 * np.maximum(z, 1))
    return np.where(z < 1, inner, outer * (z < 2)).clip(0)


def patches_of(space: Space, entries: np.ndarray, sensors: np.ndarray, radius: float) -> Patches:
    """`entries` and `sensors` are positions. A sensor at NaN is taken to be near everything."""
    low, extent = space.positions.min(axis=0), space.extent
    counts = np.ceil(extent / (_SIDE * radius)).clip(1, len(entries))
    boxes = np.minimum((entries - low) / (extent + 1e-300) * counts + 1e-9, counts - 1).astype(int)
    patch = np.unique(boxes, axis=0, return_inverse=True)[1].ravel()
    order, sizes = np.argsort(patch, kind="stable"), np.bincount(patch)
    starts = np.cumsum(sizes) - sizes
    cells = order[starts[:, None] + np.minimum(np.arange(sizes.max()), sizes[:, None] - 1)]
    owner = np.empty(len(entries), int)
    owner[cells.ravel()] = np.arange(cells.size)
    centres = np.add.reduceat(entries[order], starts) / sizes[:, None]

    # A tree that wraps round finds the neighbours, so that no table of all pairs is built.
    box = np.where(np.isfinite(space.periods), space.periods, 3 * extent + 1)
    placed, loose = (np.flatnonzero(np.isnan(sensors[:, 0]) == nan) for nan in (False, True))
    places, centres = ((one - low) % box % box for one in (sensors[placed], centres))
    tree, reach = KDTree(places, boxsize=box), 3 * SLACK * radius
    most = int(tree.query_ball_point(centres, reach, return_length=True).max(initial=1))
    distance, near = tree.query(centres, range(1, most + 1), distance_upper_bound=reach)
    near = np.hstack([np.append(placed, 0)[near], np.tile(loose, (len(centres), 1))])
    home = np.zeros(len(sensors), int)
    home[placed] = KDTree(centres, boxsize=box).query(places)[1]
    distance = np.pad(distance, [(0, 0), (0, len(loose))])
    whole = near.shape[1] == len(home) and np.isfinite(distance).all()
    widest = np.asarray(np.inf if whole else SLACK * radius)
    full = np.ones_like(distance)
    return Patches(cells, owner, near, distance, home, widest, full, full, widest).within(radius)
