"""What an array would achieve on a pass-by, from the beamformer's point spread function."""

from dataclasses import dataclass

import acoular as ac

import numpy as np
from scipy import ndimage

from acoular_loeve._base.bands import band_edges
from acoular_loeve._base.typing import Floats
from acoular_loeve._maths.beamforming.focusing import Focuser
from acoular_loeve._maths.covariance.verdict import half_width
from acoular_loeve._maths.model.multitaper import Record, make_tapers
from acoular_loeve._maths.nnls.point_spread import PassQuadrature, PointSpread
from acoular_loeve._pipeline.defaults import line_spacing
from acoular_loeve.settings import MapSettings
from acoular_loeve.steering import MovingSteer25D

#: Side lobes are searched up to this many times the distance from the source, as a map reaches.
_REACH = 0.6
#: The grid has so many steps in a Rayleigh distance, so that it finds a lobe's top within 0.3 dB,
#: and from the first to the second number of steps to each side of the source.
_STEPS, _SIDES = 6, (30, 120)


@dataclass(frozen=True)
class BandPlan:
    """The beamformer's map of one steady, broadband monopole opposite the array, in free field."""

    #: The grid's x, and also its y, in m from the source; the map (x, y), which is 1 at the source.
    offsets: Floats
    spread: Floats
    #: The half width in dB of the 90 % interval of one pass-by's level.
    scatter: float

    @classmethod
    def of(cls, mics: ac.MicGeom, settings: MapSettings, f: float) -> "BandPlan":
        """Compute the third octave at `f` Hz, for the settings' distance, speed and angle."""
        distance, speed, (x, y, _) = settings.distance, settings.speed or 0, mics.pos.mean(axis=1)
        rayleigh = 1.22 * settings.sound_speed / f * distance / mics.aperture
        side = int(np.clip(_REACH * distance / rayleigh * _STEPS, *_SIDES))
        reach = min(_REACH * distance, side * rayleigh / _STEPS)
        offsets = np.linspace(-reach, reach, 2 * side + 1)
        grid = np.reshape(np.meshgrid(offsets, y + offsets, distance, indexing="ij"), (3, -1))
        # The record holds the whole pass of every point, so that its ends change nothing.
        half = 1.2 * passing_time(mics, settings, 2 * reach, settings.max_angle, reach) / 2
        half += distance / settings.sound_speed / np.cos(np.radians(settings.max_angle))
        steer = MovingSteer25D(
            grid=ac.ImportGrid(pos=grid),
            mics=mics,
            trajectory=ac.Trajectory(points={0.0: (x, 0, 0), 1.0: (x + speed, 0, 0)}),
            env=ac.Environment(c=settings.sound_speed),
            max_angle=settings.max_angle,
            ref=1.0,
        )
        (low, high), rate = band_edges(f, 3), least_rate(settings, f)
        silence = np.broadcast_to(0.0, (int(2 * half * rate) + 16, mics.num_mics))
        record = Record(silence, rate, -half, make_tapers(len(silence), 0, 0.0), 0.0)
        focuser = Focuser(steer._moving(), [record], line_spacing(f))
        quadrature, source = PassQuadrature(focuser.scene, [record]), grid.shape[1] // 2
        band, rank = PointSpread(quadrature, low, high, True), np.argsort(quadrature.order)
        near, values = band.column(rank[source], np.outer(np.diff(band.edges), band.ratios))
        spread = np.zeros(grid.shape[1])
        spread[quadrature.order[near]] = values / band.scale[near]
        product = (high - low) * focuser.pass_gain.duration[source]
        spread = (spread / spread[source]).reshape(len(offsets), -1)
        return cls(offsets, spread, float(half_width(product)))

    @property
    def resolution(self) -> list[float]:
        """The main lobe's full widths in m at −3 dB, along x and y; NaN if it has no end."""
        middle, widths = len(self.offsets) // 2, []
        for cut in (self.spread[:, middle], self.spread[middle]):
            width = 0.0
            for flank in (cut[middle:], cut[middle::-1]):
                end = int((flank < 0.5).argmax())
                pair = flank[[end, end - 1]], self.offsets[[middle + end, middle + end - 1]]
                width += float(np.interp(0.5, *pair)) if end else np.nan
            widths.append(width)
        return widths

    @property
    def side_lobe(self) -> float:
        """The highest peak beside the main lobe in dB; NaN if the grid holds none."""
        lobes = ndimage.label(self.spread > 0.5)[0]
        is_peak = (self.spread == ndimage.maximum_filter(self.spread, 3)) & (self.spread > 0)
        is_peak &= lobes != lobes.flat[lobes.size // 2]
        return float(10 * np.log10(self.spread[is_peak].max())) if is_peak.any() else np.nan


def least_rate(settings: MapSettings, f: float) -> float:
    """Return the sampling rate in Hz that holds the band at `f` Hz, even from far ahead."""
    top = band_edges(f, 3)[1] + line_spacing(np.inf)
    return 2 * top / (1 - (settings.speed or 0) / settings.sound_speed)


def passing_time(
    mics: ac.MicGeom, settings: MapSettings, length: float, angle: float, height: float = 0.0
) -> float:
    """Return the seconds for which any of a vehicle is within an `angle` of any microphone.

    The vehicle is `length` m long, and reaches `height` m above the array. The angle is in degrees
    from broadside.
    """
    across = np.hypot(settings.distance - mics.pos[2], height + np.ptp(mics.pos[1]) / 2).max()
    way = length + np.ptp(mics.pos[0]) + 2 * across * np.tan(np.radians(angle))
    return float(way / settings.speed)
