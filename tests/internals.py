"""Set-ups that need private names. The other helpers must also run on earlier releases."""

import numpy as np

from acoular_loeve._maths.clean.beams import LoeveBeams, ShortTimeBeams
from acoular_loeve._maths.peaks.neighbourhood import Neighbourhood
from acoular_loeve._maths.propagation.field import CrossSection
from acoular_loeve._maths.signals.excerpt import Excerpt
from acoular_loeve._maths.signals.separation import Separation, band_edges


def along_x(mics, rows):
    """The cross-section (y, z) of a track along x."""
    return CrossSection(np.array([1.0, 0, 0]), np.eye(3)[1:], mics, rows, 343.0)


def assert_beams_agree(focuser, make):
    """``make(focuser, around, edges)`` gives short-time beams that match the beamformer's."""
    scene = focuser.scene
    excerpt = Excerpt.of(focuser.records[0], scene, 2245.0)
    edges, every = band_edges(excerpt, 2245.0), np.ones(len(scene.x), dtype=bool)
    made = make(focuser, Neighbourhood(scene.positions, 5.0), edges)
    assert isinstance(made, ShortTimeBeams)
    quick, exact = (
        beams.maps([Separation(excerpt, edges)], every).power[-3:].sum(axis=0)
        for beams in (made, LoeveBeams(focuser, edges))
    )
    # The search needs the shape. The scale is 7 to 9 % too high.
    scale = quick @ exact / (exact @ exact)
    assert abs(scale - 1) < 0.12
    np.testing.assert_allclose(quick / scale, exact, atol=0.05 * exact.max())
