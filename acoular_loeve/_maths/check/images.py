"""Where the sound comes from: beams in short frames, summed along a path or over time.

    B_j(u) = Σ_f (|Σ_n p_jn(f) e^(2πif T_n(u))|² − Σ_n |p_jn(f)|²) / (N − 1)

is the energy of frame j that a source in the direction u would explain.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import fft, ndimage, signal

from acoular_loeve._base.threads import parallel_map
from acoular_loeve._base.typing import Bools, Complexes, Floats, Ints
from acoular_loeve._maths.numerics.phasors import unit_wave

from .layout import Layout, Spot
from .stretch import LOWEST, Stretch

_FRAMES, _FREQUENCIES = 24, 14
#: The sine of the widest angle, and the step of the sines as a part of the narrowest beam λ/D.
_WIDEST, _STEP = 0.9, 0.55
#: Points on the vehicle are tried this many distances along and across it.
_ALONG, _ACROSS = 2.0, 0.9
#: Sound is at rest if it is there in all but this part of the frames ...
_ABSENT = 0.15
#: ... and is this much stronger than two beam widths to either side, which a long vehicle is not.
_CONTRAST = 4.0


@dataclass(frozen=True)
class Peak:
    """A likely source, with the part of the stretch's energy that it would explain."""

    spot: Spot
    share: float


class Imager:
    """Beams towards a lattice of directions, focused on the vehicle's plane."""

    def __init__(self, stretch: Stretch, layout: Layout) -> None:
        excerpt = stretch.excerpt
        #: The narrowest beam's width, as a change of the sine.
        self.beam = min(layout.c / stretch.top / layout.size, 0.25)
        self._step = _STEP * self.beam
        self._half = int(_WIDEST / self._step)
        sines = np.arange(-self._half, self._half + 1) * self._step
        u, v = np.meshgrid(sines, sines, indexing="ij")
        self._inside = np.hypot(u, v) <= _WIDEST
        u, v = u[self._inside], v[self._inside]
        places = np.column_stack([u, v, np.sqrt(1 - u**2 - v**2)])
        travel = layout.travel(places / places[:, 2:] @ layout.axes * layout.depth)[0]

        crossing = layout.size / layout.c * excerpt.rate
        length = fft.next_fast_len(int(min(max(2.5 * crossing, 48), excerpt.length / 3)), True)
        count = min(_FRAMES, 2 * excerpt.length // length - 1)
        margin = min(excerpt.length // 25, (excerpt.length - length) // 4)
        starts = np.linspace(margin, excerpt.length - length - margin, count).astype(int)
        self._cuts = starts[:, None] + np.arange(length)
        self._window = signal.windows.hann(length, sym=False).astype(np.float32)
        self._times = excerpt.start + (starts + length / 2) / excerpt.rate
        top = 0.95 * stretch.top * length / excerpt.rate
        self._bins = np.unique(np.linspace(LOWEST * top + 1, top, _FREQUENCIES).astype(int))
        omega = (2 * np.pi * self._bins * excerpt.rate / length).astype(np.float32)
        late = (travel[:, 1:] - travel[:, :1]).T.astype(np.float32, order="C")
        self._steering = parallel_map(lambda each: unit_wave(each * late), omega)
        self._energy = _energy(self.spectra(excerpt.samples)).sum() + 1e-30

    def spectra(self, samples: Floats) -> Complexes:
        """Of the frames, shape (frequencies, frames, mics)."""
        frames = fft.rfft(samples[:, self._cuts] * self._window)[..., self._bins]
        return np.ascontiguousarray(frames.T)

    def beams(self, spectra: Complexes, used: Bools | None = None) -> Floats:
        """B as a part of the stretch's energy, shape (frames, directions)."""
        mics = spectra.shape[2]
        count = mics if used is None else int(used.sum())
        spectra = spectra if used is None else spectra * used

        def squares(bins: Ints) -> Floats:
            beams = (spectra[f] @ self._steering[f] for f in bins)
            return reduce(np.add, (np.square(each.view(np.float32)) for each in beams))

        total = np.add(*parallel_map(squares, np.array_split(np.arange(len(spectra)), 2)))
        coherent = total[:, ::2] + total[:, 1::2] - _energy(spectra)[:, None]
        return coherent * float(mics / count / max(count - 1, 1) / self._energy)

    def moving(self, beams: Floats, layout: Layout) -> list[Peak]:
        """The peaks on the vehicle, the highest first."""
        step = self.beam / 2
        along, across = (np.arange(-int(r / step), int(r / step) + 1) for r in (_ALONG, _ACROSS))
        lattice = np.stack(np.meshgrid(along, across, indexing="ij"), axis=-1) * step * layout.depth
        points = layout.opposite + lattice @ layout.vehicle_axes[:2]
        # Each point is seen where it was when the sound left, a little further back if it is far.
        emitted = self._times - layout.depth / layout.c
        images = np.pad(self._as_images(beams), [(0, 0), (1, 1), (1, 1)])

        def at_points(frames: Ints) -> Floats:
            times = emitted[frames]
            places, ahead = (layout.seen(points, times + dt).astype(np.float32) for dt in (0, 1e-2))
            extra = (_length(places) - np.float32(layout.depth)) / np.float32(layout.c * 1e-2)
            places -= (ahead - places) * extra[..., None]
            sines = places @ layout.axes[:2].T.astype(np.float32) / _length(places)[..., None]
            pixels = np.rint(sines / np.float32(self._step)).astype(int) + self._half + 1
            pixels = pixels.clip(0, 2 * self._half + 2)
            return images[frames[:, None, None], pixels[..., 0], pixels[..., 1]]

        halves = parallel_map(at_points, np.array_split(np.arange(len(beams)), 2))
        total = ndimage.gaussian_filter(np.concatenate(halves).sum(axis=0), 0.6)
        # Of equal values, as a line of microphones gives, that which is level with the array wins.
        total *= 1 - 1e-3 * np.abs(across) / len(across)
        tops = np.argwhere((total == ndimage.maximum_filter(total, 3)) & (total > 0))
        peaks = [Peak(Spot(points[i, j]), float(total[i, j])) for i, j in tops]
        return sorted(peaks, key=lambda peak: -peak.share)

    def resting(self, beams: Floats) -> Peak | None:
        """The strongest compact sound that stays in one direction."""
        steady = self._as_images(np.quantile(beams, _ABSENT, axis=0)[None])[0] * len(beams)
        i, j = np.unravel_index(steady.argmax(), steady.shape)
        gap = round(2 / _STEP)
        sides = [steady[k, j] for k in (i - gap, i + gap) if 0 <= k < len(steady)]
        if steady[i, j] <= max(_CONTRAST * max(sides, default=np.inf), 0):
            return None
        sines = (np.array([i, j]) - self._half) * self._step
        nearness = 0.7 * np.sqrt(1 - sines @ sines)
        return Peak(Spot(np.append(sines, nearness), moves=False), float(steady[i, j]))

    def _as_images(self, beams: Floats) -> Floats:
        images = np.zeros((len(beams), *self._inside.shape), dtype=np.float32)
        images[:, self._inside] = beams
        return images


def _energy(spectra: Complexes) -> Floats:
    """Of each frame."""
    return (np.abs(spectra) ** 2).sum(axis=(0, 2))


def _length(vectors: Floats) -> Floats:
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))
