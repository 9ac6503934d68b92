"""Whether the peaks of a beamformer's plane map come from sources off that plane."""

from collections.abc import Sequence

import acoular as ac

import numpy as np

from acoular_loeve._base.bands import adjoining_edges
from acoular_loeve._base.warnings import collected_warnings, warn
from acoular_loeve._maths.significance import band_maps
from acoular_loeve.sources import FoundSource

from .mapping import Maps, band_beamformer, steering
from .passby import PassBy

#: The distances that are tried, in units of the plane's.
_FACTORS = 1.06 ** np.arange(-4, 8)
#: No source of a vehicle is further than this many metres from its plane. Beyond that, a distant
#: aircraft's jet would pass for a source 16 m above it.
_DEEPEST = 8.0
#: So many of the loudest peaks are tested.
_MOST_PEAKS = 10
#: A maximum off the plane is a source if it has this fraction of the peak's likelihood, and rises
#: by this factor from the least value on the way there. Side lobes in depth do neither.
_WEAKEST, _RISE = 0.2, 1.1


def warn_of_depths(passby: PassBy, maps: Maps, sources: Sequence[FoundSource]) -> None:
    """Focus along the line of sight through each peak, and warn of a source elsewhere on it."""
    # Beside bodies, other depths would need a table of the field of their own.
    if not (sources := sources[:_MOST_PEAKS]) or passby.site.bodies:
        return
    factors = _FACTORS[np.abs(_FACTORS - 1) * passby.in_use.distance <= _DEEPEST]
    held, places = passby.motion.held, np.array([source.position for source in sources])
    sight = (places + np.array([0, 0, held]) - passby.mics.pos.mean(axis=1)) * [0, 1, 1]
    if passby.site.ground is not None:  # a far tyre is as high as a near one
        sight[:, 1] = sight[:, 1].clip(0)
    points = places[:, None] + (factors[:, None] - 1) * sight[:, None]
    grid = ac.ImportGrid(pos=points.reshape(-1, 3).T)
    with collected_warnings():  # the map has given them
        steer = steering(passby, maps.bands).trait_set(grid=grid)
        state = band_beamformer(maps.spectra, steer)._current()
    edges = adjoining_edges(maps.bands, 3)
    likelihood = band_maps(state.focuser, edges[edges[:, 1] <= state.highest]).likelihood()
    plane = int(np.abs(factors - 1).argmin())
    for own, values in zip(points, likelihood.reshape(len(places), -1), strict=True):
        least = [values[min(i, plane) : max(i, plane) + 1].min() for i in range(len(values))]
        found = values * (values > np.maximum(_RISE * np.array(least), _WEAKEST * values[plane]))
        if found.any():
            x, y, z = own[plane]
            warn(
                f"Some sound of the peak at ({x:z.1f}, {y:z.1f}) m comes from about z = "
                f"{own[found.argmax(), 2] + held:.1f} m, and not from the map's plane at "
                f"{z + held:.1f} m. The beamformer's levels and places are wrong for such sources. "
                "Give `z_range`, which fits each source's depth."
            )
            return
