"""Candidates for sources: short-time beams, summed along a path on the vehicle or over time.

With the beam power B_j(u) of `stft.beams`, B_j(u)/(N − 1) is the energy of frame j that a source
in the direction u would explain.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from acoular_loeve._base.threads import parallel_map
from acoular_loeve._base.typing import Bools, Complexes, Floats, Ints
from acoular_loeve._maths.numerics.phasors import squared
from acoular_loeve._maths.stft.beams import FixedBeams, sine_lattice
from acoular_loeve._maths.stft.frames import frame_length, hann, stft

from .layout import PassByLayout, SourcePosition
from .segment import LOWEST, WhitenedSegment

#: The frames and the bins that are steered, which set the time taken, and a frame's least samples.
_FRAMES, _FREQUENCIES, _SHORTEST_FRAME = 24, 14, 48
#: Frames leave out this fraction of the segment at each end, and bins this fraction of the band at
#: its top. The sound fades there.
_FADED_TIME, _FADED_BAND = 0.04, 0.05
#: The sine of the widest angle, and the step of the sines as a fraction of the narrowest beam λ/D.
_WIDEST, _STEP = 0.9, 0.55
#: A beam counts as at most this wide, or a small array would have only a few directions.
_WIDEST_BEAM = 0.25
#: Points on the vehicle are tried this many distances along and across it.
_ALONG, _ACROSS = 2.0, 0.9
#: The σ in points over which their map is smoothed, since each takes its nearest direction.
_BLUR = 0.6
#: Sound is at rest if it is there in all but this fraction of the frames ...
_ABSENT = 0.15
#: ... and is this much stronger than two beam widths to either side, which a long vehicle is not.
_CONTRAST = 4.0
#: The fit of a source at rest starts from this ratio of the plane's distance to its own.
_NEARNESS = 0.7


@dataclass(frozen=True)
class SourceCandidate:
    """A likely source, with the fraction of the segment's energy that it would explain."""

    position: SourcePosition
    share: float


class Imager:
    """Delay-and-sum beams towards a lattice of directions, focused on the vehicle's plane."""

    def __init__(self, segment: WhitenedSegment, layout: PassByLayout) -> None:
        excerpt = segment.excerpt
        #: The narrowest beam's width, as a change of the sine.
        self.beam = min(layout.c / segment.top / layout.size, _WIDEST_BEAM)
        self._sines = sine_lattice(_WIDEST, _STEP * self.beam)
        u, v = np.meshgrid(self._sines, self._sines, indexing="ij")
        self._inside = np.hypot(u, v) <= _WIDEST
        u, v = u[self._inside], v[self._inside]
        places = np.column_stack([u, v, np.sqrt(1 - u**2 - v**2)])
        travel = layout.travel(places / places[:, 2:] @ layout.axes * layout.depth)[0]

        crossing = layout.size / layout.c * excerpt.rate
        length = frame_length(crossing, _SHORTEST_FRAME, excerpt.length / 3)
        count = min(_FRAMES, 2 * excerpt.length // length - 1)
        margin = min(int(_FADED_TIME * excerpt.length), (excerpt.length - length) // 4)
        self._starts = np.linspace(margin, excerpt.length - length - margin, count).astype(int)
        self._window = hann(length)
        self._times = excerpt.start + (self._starts + length / 2) / excerpt.rate
        top = (1 - _FADED_BAND) * segment.top * length / excerpt.rate
        self._bins = np.unique(np.linspace(LOWEST * top + 1, top, _FREQUENCIES).astype(int))
        self._beams = FixedBeams(self._bins * excerpt.rate / length, travel[:, 1:], keep=True)
        self._energy = squared(self.spectra(excerpt.samples)).sum() + 1e-30

    def spectra(self, samples: Floats) -> Complexes:
        """Compute the STFT (frames, mics, bins) of `samples` (mics, samples) of the segment."""
        return stft(samples.T, self._starts, self._window, self._bins)

    def beams(self, spectra: Complexes, used: Bools) -> Floats:
        """Compute the fraction of the segment's energy in each beam; shape (frames, directions)."""
        count = int(used.sum())
        scale = len(used) / count / max(count - 1, 1) / self._energy
        return self._beams.power(spectra * used[:, None]) * float(scale)

    def moving(self, beams: Floats, layout: PassByLayout) -> list[SourceCandidate]:
        """Sum `beams` along the paths of points on the vehicle. Lists the peaks, highest first."""
        along, across = (sine_lattice(reach, self.beam / 2) for reach in (_ALONG, _ACROSS))
        lattice = np.stack(np.meshgrid(along, across, indexing="ij"), axis=-1) * layout.depth
        points = layout.opposite + lattice @ layout.vehicle_axes[:2]
        images = np.pad(self._as_images(beams), [(0, 0), (1, 1), (1, 1)])

        def at_points(frames: Ints) -> Floats:
            sines = _sines(layout, points, self._times[frames])
            pixels = np.rint(sines / np.float32(_STEP * self.beam)).astype(int)
            pixels = (pixels + images.shape[1] // 2).clip(0, images.shape[1] - 1)
            return images[frames[:, None, None], pixels[..., 0], pixels[..., 1]]

        halves = parallel_map(at_points, np.array_split(np.arange(len(beams)), 2))
        total = ndimage.gaussian_filter(np.concatenate(halves).sum(axis=0), _BLUR)
        # Of equal values, as a line of microphones gives, that which is level with the array wins.
        total *= 1 - 5e-4 * np.abs(across) / _ACROSS
        tops = (total == ndimage.maximum_filter(total, 3)) & (total > 0)
        peaks = map(SourceCandidate, map(SourcePosition, points[tops]), total[tops].tolist())
        return sorted(peaks, key=lambda peak: -peak.share)

    def resting(self, beams: Floats) -> SourceCandidate | None:
        """Find the strongest compact sound in `beams` that stays in one direction, if any."""
        steady = self._as_images(np.quantile(beams, _ABSENT, axis=0)[None])[0] * len(beams)
        i, j = np.unravel_index(steady.argmax(), steady.shape)
        gap = round(2 / _STEP)
        sides = [steady[k, j] for k in (i - gap, i + gap) if 0 <= k < len(steady)]
        if steady[i, j] <= max(_CONTRAST * max(sides, default=np.inf), 0):
            return None
        sines = self._sines[[i, j]]
        values = np.append(sines, _NEARNESS * np.sqrt(1 - sines @ sines))
        return SourceCandidate(SourcePosition(values, moves=False), float(steady[i, j]))

    def _as_images(self, beams: Floats) -> Floats:
        """Put `beams` (frames, directions) on the square lattice of sines, with zeros around."""
        images = np.zeros((len(beams), *self._inside.shape), dtype=np.float32)
        images[:, self._inside] = beams
        return images


def _sines(layout: PassByLayout, points: Floats, times: Floats) -> Floats:
    """Compute the directions from which `points` (..., 3) are heard at `times`; (times, ..., 2).

    Each point is moved back from where it is one depth's travel time earlier, by the rest of its
    own travel time. That is exact enough to find peaks. With `model.travel.emitted_at` for each
    point, the check of 12 scenes took 1.2 times the CPU time.
    """
    emitted, dt = times - layout.depth / layout.c, 1e-2
    places, ahead = (layout.paths(points, emitted + t).astype(np.float32) for t in (0, dt))
    extra = (_length(places) - np.float32(layout.depth)) / np.float32(layout.c * dt)
    places -= (ahead - places) * extra[..., None]
    return places @ layout.axes[:2].T.astype(np.float32) / _length(places)[..., None]


def _length(vectors: Floats) -> Floats:
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))
