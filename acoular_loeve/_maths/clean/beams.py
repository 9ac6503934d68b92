"""Maps of a residual in bands, which only have to show where the next sources are.

`LoeveBeams` has the beamformer itself. In free field, `ShortTimeBeams` is 5 to 50 times as fast. It
takes a source to be at rest during a short frame, and maps only as many frames and points as it
takes to see a peak.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Protocol

import numpy as np
from scipy import fft, sparse

from acoular_loeve._base.threads import in_slices, parallel_map
from acoular_loeve._base.typing import Bools, Floats, Ints
from acoular_loeve._maths.beamforming.focusing import Focuser
from acoular_loeve._maths.model.moving_points import MovingPoints
from acoular_loeve._maths.model.piecewise import PiecewiseUniform
from acoular_loeve._maths.model.scene import Scene
from acoular_loeve._maths.numerics.phasors import squared
from acoular_loeve._maths.numerics.simd import WIDTH, empty_lanes, padded
from acoular_loeve._maths.peaks.neighbourhood import Neighbourhood
from acoular_loeve._maths.signals.excerpt import Excerpt, in_batches
from acoular_loeve._maths.signals.separation import Separation
from acoular_loeve._maths.stft.frames import stft

from .beams_kernel import Geometry, LaneSpectra, add_beams

#: Points are this many Rayleigh distances apart, where the grid is finer. A peak between them
#: loses a quarter at most.
_STEP = 0.36
#: A grid whose step is more than this many gets further points, up to the second number in all.
_WIDEST_STEP, _MOST_POINTS = 0.75, 200_000
#: From this many points on, the maps take longer than the fit. Fewer are all kept, since a point
#: that starts nearer to its source leaves fewer ghosts.
_MANY_POINTS = 40_000
#: In a frame, a source moves by this many Rayleigh distances, which costs its peak 8 %.
_MOTION = 0.8
#: Frames are left out until about this many time-frequency bins remain in a band. Noise
#: then scatters by 9 %.
_TILES = 200
#: Short frames serve as long as they weaken a peak by less than 1 + this. The fit of kinds of
#: source sharpens what they find, and the beamformer would take minutes over a large array.
_MOST_BLUR = 3.0
#: Rows in a fringe at the highest frequency, and the most for each row of the grid.
_ROWS_PER_FRINGE, _MOST_ROWS = 2.0, 4
#: Such bins for each unit of the time-bandwidth product, with frames that overlap by half or not.
_TILES_PER_PRODUCT = (2.0, 1.5)


@dataclass(frozen=True)
class ResidualMaps:
    """Pa² at the reference distance, shape (bands, points)."""

    #: The map without its diagonal Σ_n |y_n|², and what noise of the same power would give.
    power: Floats
    diagonal: Floats
    #: The time-bandwidth product of each band at a typical point.
    product: Floats
    #: The rows in deep shadow, shape (lines, rows).
    shadow: Bools


class ResidualMapper(Protocol):
    """Maps the residuals of some records."""

    def maps(self, separations: Sequence[Separation], stale: Bools) -> ResidualMaps:
        """Map the residuals in their bands. Only the `stale` points need be mapped again."""


def with_suitable_step(scene: MovingPoints, around: Neighbourhood, highest: float) -> MovingPoints:
    """Choose the points on which peaks are looked for, up to `highest` Hz.

    A line or a plane whose step would miss peaks gets further points. A large grid that is finer
    than they need loses some.
    """
    step, dimensions = float(np.median(around.step)), len(around.axes)
    widest = _WIDEST_STEP * float(np.median(scene.resolution(highest)))
    if len(scene.x) > _MANY_POINTS and widest >= 2 * step > 0:
        return scene.only(around.thinned(widest // step * step, np.ones(len(scene.x), dtype=bool)))
    count = int(np.ceil(step / widest))
    count = min(count, int((_MOST_POINTS / len(scene.x)) ** (1 / max(dimensions, 1))))
    if count < 2 or dimensions not in (1, 2):
        return scene
    fractions = (np.arange(count) / count + 0.5) % 1 - 0.5
    offsets = step * np.array(list(product(fractions, repeat=dimensions))) @ around.axes
    places = (scene.positions + offsets[:, None]).reshape(-1, 3)
    added, row = np.unique(places[len(scene.x) :, 1:].round(6), axis=0, return_inverse=True)
    row = np.append(scene.row, scene.rows.shape[1] + row)
    return replace(scene, x=places[:, 0].copy(), row=row, rows=np.hstack([scene.rows, added.T]))


def with_finer_rows(scene: MovingPoints, highest: float) -> MovingPoints:
    """Append rows to a scene if echoes make fringes, up to `highest` Hz, that it would miss.

    A fringe is the height over which an echo's detour changes by a wavelength. Rows that miss the
    one at the source would offer the next instead, from which no small step leads to it.
    """
    rows = scene.rows
    sizes, axes = np.linalg.svd(rows.T - rows.mean(axis=1), full_matrices=False)[1:]
    if rows.shape[1] < 2 or sizes[1] > 1e-6 * sizes[0]:
        return scene
    order = np.argsort(axes[0] @ rows)
    detour = scene.field.detour(rows, 2 * np.pi * highest / scene.c)[order]
    fringes = np.median(np.abs(np.diff(detour))) * highest / scene.c
    if (count := min(int(np.ceil(_ROWS_PER_FRINGE * fringes)), _MOST_ROWS)) < 2:
        return scene
    following = np.zeros(len(order), dtype=int)
    following[order] = np.append(order[1:], order[-1])
    between = [rows + (rows[:, following] - rows) * i / count for i in range(count)]
    inner = np.flatnonzero(scene.row != order[-1])
    row = np.concatenate([scene.row, *(scene.row[inner] + i * len(order) for i in range(1, count))])
    used, row = np.unique(row, return_inverse=True)
    x = np.concatenate([scene.x, *[scene.x[inner]] * (count - 1)])
    return replace(scene, x=x, row=row, rows=np.hstack(between)[:, used])


def choose_beams(focuser: Focuser, around: Neighbourhood, edges: Floats) -> ResidualMapper:
    """Choose the fastest mapper that suits the focuser's scene, for bands with `edges` in Hz."""
    pieces = PiecewiseUniform.of(focuser.scene) if focuser.scene.field.is_free else None
    if pieces is not None and _frame(pieces.scene, edges[-1])[1] < _MOST_BLUR:
        return ShortTimeBeams(pieces, focuser, around, edges)
    return LoeveBeams(focuser, edges)


class LoeveBeams:
    """A `ResidualMapper` that runs the beamformer, for any propagation model and any array."""

    def __init__(self, focuser: Focuser, edges: Floats) -> None:
        self.focuser, spacing = focuser, focuser.line_spacing
        self._lines = np.arange(1, max(2, min(int(edges[-1] / spacing), focuser.num_usable_lines)))
        band = edges[1:-1].searchsorted(self._lines * spacing)
        self._member = (band == np.arange(len(edges) - 1)[:, None]).astype(np.float32)
        column = np.unique(focuser.scene.x.round(3), return_inverse=True)[1]
        #: Which points have the same x, shape (points, columns).
        self._columns = sparse.csr_array((np.ones(len(column)), column, np.arange(len(column) + 1)))

    def maps(self, separations: Sequence[Separation], stale: Bools) -> ResidualMaps:
        """See `ResidualMapper.maps`."""
        records = [each.excerpt.as_record(each.residual) for each in separations]
        maps = self.focuser.with_records(records).detailed_maps(self._lines, r_diag=True)
        gain, widths = self.focuser.pass_gain, self._member.sum(axis=1) * self.focuser.line_spacing
        # A source peaks at its position in the raw sums over √gain, on which noise is level. The
        # diagonal of a point whose echoes suit the sound is higher, and would hide that.
        norm = np.sqrt(self._member @ np.maximum(maps.gain, 0), dtype=float)
        levels = (self._member @ maps.diagonal * norm) @ self._columns
        levels /= np.maximum((norm > 0) @ self._columns, 1)
        return ResidualMaps(
            self._member @ maps.power,
            np.divide(levels @ self._columns.T, norm, out=np.zeros_like(norm), where=norm > 0),
            widths * np.median(gain.duration[gain.is_recorded]),
            np.pad(maps.shadow, [(1, 0), (0, 0)]),
        )


@dataclass(frozen=True)
class _Octave:
    """Three bands, the points that are mapped for them, and the matrix from those to all."""

    edges: Floats
    points: Ints
    spread: sparse.sparray
    #: The latest sums of `add_beams`.
    sums: Floats


class ShortTimeBeams:
    """A `ResidualMapper` for a straight track in free field, with frames and points by octave."""

    def __init__(
        self, pieces: PiecewiseUniform, focuser: Focuser, around: Neighbourhood, edges: Floats
    ) -> None:
        scene = pieces.scene
        self.scene, self._pieces, self._heard = scene, pieces, pieces.heard()
        recorded = focuser.pass_gain.is_recorded
        self._geometry = Geometry(
            scene.mach_numbers,
            np.ascontiguousarray(padded(scene.offsets, "edge"), dtype=np.float32),
            scene.offsets.mean(axis=2),
            float(scene.sin_max_angle),
            float(scene.exponent),
        )
        self._duration = float(np.median(focuser.pass_gain.duration[recorded]))

        def octave(stop: int) -> _Octave:
            own = edges[max(stop - 3, 0) : stop + 1]
            points = around.thinned(_STEP * scene.resolution(own[-1]).min(), recorded)
            sums = np.zeros((len(points), len(own) - 1, 4))
            return _Octave(own, points, around.interpolation(points, recorded), sums)

        self._octaves = parallel_map(octave, range(len(edges) - 1, 0, -3))[::-1]
        #: Each map takes other frames, where some are left out.
        self._count = 0

    def maps(self, separations: Sequence[Separation], stale: Bools) -> ResidualMaps:
        """See `ResidualMapper.maps`."""
        # The highest octave costs most, and so comes first.
        parts = parallel_map(
            lambda octave: self._map(separations, octave, stale[octave.points]), self._octaves[::-1]
        )[::-1]
        self._count += 1
        power, diagonal, product = (np.concatenate(each) for each in zip(*parts, strict=True))
        return ResidualMaps(power, diagonal, product, np.zeros((0, self.scene.rows.shape[1]), bool))

    def _map(
        self, separations: Sequence[Separation], octave: _Octave, stale: Bools
    ) -> tuple[Floats, Floats, Floats]:
        """Return an octave's rows of the `ResidualMaps` power, diagonal and product."""
        edges, points, spread = octave.edges, octave.points[stale], octave.spread
        scene, excerpt = self.scene, separations[0].excerpt
        duration, blur = _frame(scene, edges[-1])
        hop = int(min(duration * excerpt.rate / 2, 2 * excerpt.hop))
        hop = fft.next_fast_len(max(hop, WIDTH), real=True)
        stride = max(1, round(2 * self._duration * (edges[-1] - edges[-2]) / _TILES))
        sums, x, row = (
            np.zeros((len(points), len(edges) - 1, 4)),
            scene.x[points],
            scene.row[points],
        )
        for separation in separations:
            frames = self._frames(separation.excerpt, separation.residual, hop, stride, edges[-1])
            spans = frames.travelled.searchsorted(self._heard[row] - x[:, None])

            def add(i: slice, frames: LaneSpectra = frames, spans: Ints = spans) -> None:
                add_beams(frames, self._geometry, x[i], row[i], spans[i], edges, sums[i])

            in_slices(add, len(points), len(points) * _TILES * len(scene.mic_x) / WIDTH)

        octave.sums[stale] = sums
        (beams, diagonal, unit, squares), row = octave.sums.T, scene.row[octave.points]
        centres, mics = (edges[1:] + edges[:-1]) / 2, len(scene.mic_x)
        scale = np.outer(np.diff(edges), scene.ref_distance[row] ** -2) / (mics * (mics - 1))
        scale *= np.divide(1 + blur, unit, out=np.zeros_like(unit), where=unit > 0)
        if scene.absorption is not None:
            scale *= np.exp(2 * np.outer(scene.absorption(centres), scene.distance.mean(1)[row]))
        tiles = np.median(unit**2 / np.maximum(squares, 1e-300), axis=1)
        return (
            (spread @ (scale * (beams - diagonal)).T).T,
            (spread @ (scale * diagonal).T).T,
            tiles / _TILES_PER_PRODUCT[min(stride, 2) - 1],
        )

    def _frames(
        self, excerpt: Excerpt, samples: Floats, hop: int, stride: int, highest: float
    ) -> LaneSpectra:
        """Transform frames of two hops under a sine window, `stride` hops apart.

        `samples` has the shape (mics, samples), and `hop` counts samples. The bins reach as far as
        an emitted frequency of `highest` Hz is shifted.
        """
        scene, bin_width = self.scene, excerpt.rate / (2 * hop)
        first = min(self._count % stride, excerpt.length // hop) * hop
        starts = np.arange(first, excerpt.length + 1, stride * hop)
        window = np.sin((np.arange(2 * hop) + 0.5) * np.pi / (2 * hop)).astype(np.float32)
        bins = min(int(highest * scene.doppler(scene.sin_max_angle) / bin_width) + 1, hop)
        known = self._pieces.known(excerpt.start + np.arange(excerpt.length) / excerpt.rate)
        heard, begins = samples[:, known].T, starts - hop - known.start
        z = empty_lanes(len(starts), bins, -(-len(samples) // WIDTH))

        def fill(frames: range) -> Floats:
            spectra = stft(heard, begins[frames], window, slice(bins))
            lanes = padded(spectra.swapaxes(1, 2)).reshape(len(frames), bins, -1, WIDTH)
            own = z[frames.start : frames.stop]
            own[..., 0, :], own[..., 1, :] = lanes.real, lanes.imag
            return squared(spectra).sum(axis=1)

        energy = np.append(0, np.cumsum(window**2, dtype=float))
        first_heard, last_heard = np.clip([-begins, len(heard) - begins], 0, 2 * hop)
        return LaneSpectra(
            z,
            np.concatenate(parallel_map(fill, in_batches(len(starts), samples, hop))),
            *self._pieces.motion(excerpt.start + starts / excerpt.rate),
            (energy[last_heard] - energy[first_heard]) * excerpt.rate / 2,
            float(bin_width),
        )


def _frame(scene: Scene, f: float) -> tuple[float, float]:
    """Choose a frame's duration L in seconds; also return b, where it weakens a peak by 1 + b.

    The source's motion gives b = (0.36 vL/Δ)², with the Rayleigh distance Δ. The delays across
    the array, σ in the rms, give (πσ/L)².
    """
    motion = 0.36 * scene.speed / scene.resolution(f).min()
    delays = np.pi * np.sqrt(scene.mics.var(axis=1).max()) * (scene.sin_max_angle / 2) / scene.c
    duration = max(0.36 * _MOTION / motion, np.sqrt(delays / motion))
    return duration, (motion * duration) ** 2 + (delays / duration) ** 2
