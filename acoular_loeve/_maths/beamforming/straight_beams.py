"""The beamformer's sum on a straight track, at any speed.

All points of a row pass the same places. So the microphones are summed only for beams that look at
fixed places, about two for each Rayleigh distance, and a point's signal is interpolated between the
beams as it moves through them. Without that, a changing speed takes 4 to 8 times as long.
"""

from functools import partial

import numpy as np

from acoular_loeve._base.threads import in_slices, parallel_map
from acoular_loeve._base.typing import Complexes, Floats, Ints
from acoular_loeve._maths.model.path import PathScene
from acoular_loeve._maths.model.path_kernel import flights
from acoular_loeve._maths.model.scene import window
from acoular_loeve._maths.numerics.simd import WIDTH, padded
from acoular_loeve._maths.transfer.echoes import Lags, echoes_of, excess

from .interpolation import sinc_taps
from .path_frames import OVERSAMPLING
from .path_kernel import Frames, Listener
from .path_lines_kernel import Lines
from .straight_kernel import TAPS, Beams, follow_rows, form_beam

#: The factor by which beams are closer than the sampling theorem asks, as for `key_frequencies`.
_OVERSAMPLING = 1.8
#: The most of the window's half width between two beams. Its ramp has a quarter.
_WINDOW_STEP = 0.07
#: Beams pay from this many points at equal x in a block's lanes, and this many points in a row for
#: each aperture of its length.
_LEAST_LANES, _LEAST_POINTS = 2, 8
#: Points whose x agree to this many decimals share their lanes.
_DECIMALS = 5


class StraightBeams:
    """The rows of a scene in blocks of WIDTH, each with the beams that its points share."""

    def __init__(self, scene: PathScene, listener: Listener, points: Ints) -> None:
        self.scene, self.listener = scene, listener
        #: The rows' distances from the array's centre.
        self._distance = np.hypot(*(scene.rows - scene.centre.T[1:]))
        rows = np.unique(scene.row[points])
        rows = rows[np.argsort(self._distance[rows], kind="stable")]
        self._blocks = padded(rows, "edge").reshape(-1, WIDTH)
        lane = np.zeros(len(self._distance), dtype=int)
        lane[rows] = np.arange(len(rows))
        block, lane = np.divmod(lane[scene.row[points]], WIDTH)
        keys, column = np.unique(block + 1j * scene.x[points].round(_DECIMALS), return_inverse=True)
        #: Each column's block and x, and its points (columns, WIDTH), of which missing ones are −1.
        self._block, self._x, self._points = keys.real, keys.imag, np.full((len(keys), WIDTH), -1)
        self._points[column, lane] = points
        in_a_row = _LEAST_POINTS * max(np.ptp(self._x) / scene.aperture, 1)
        #: Whether each point has a lane of its own, and the beams save work.
        self.pays = (
            np.count_nonzero(self._points >= 0)
            == len(points)
            >= max(min(_LEAST_LANES, len(rows)) * len(keys), in_a_row * len(rows))
        )

    def widened(self, lags: Lags) -> Lags:
        """Convert `lags` against each point itself to lags against its block's middle row."""
        distance = self._distance[self._blocks]
        beside = (distance - distance[:, [WIDTH // 2]]) / self.scene.c
        return Lags(lags.earliest + beside.min(), lags.latest + beside.max(), 0.0)

    def add(self, frames: Frames, lines: Lines, spans: Ints) -> None:
        """Add to the sums of `lines`, for points heard in `spans` (points, 2) of frames."""
        count, bins, mics = *frames.spectra.shape[:2], len(self.scene.mic_x)
        channels = np.zeros((bins, count + 1, frames.spectra.shape[2], WIDTH, 3), dtype=np.float32)
        channels[:, :-1, :, :, :2] = frames.spectra.transpose(1, 0, 2, 4, 3)
        channels[:, :-1, :, :, 2] = frames.densities.swapaxes(0, 1)
        channels = np.ascontiguousarray(channels.reshape(bins, count + 1, -1, 3)[:, :, :mics])
        missing = self._points < 0
        first = np.where(missing, count, spans[self._points, 0]).min(axis=1)
        stop = np.where(missing, 0, spans[self._points, 1]).max(axis=1)
        ends = np.column_stack([first, stop])

        def add_block(block: int) -> None:
            if len(columns := np.flatnonzero((self._block == block) & (stop > first + 1))):
                beams = self._beams(frames, channels, self._blocks[block], self._x[columns])
                follow = partial(
                    follow_rows, self.scene.motion, self.listener, frames, beams, lines
                )
                in_slices(
                    lambda i: follow(
                        self._x[columns[i]], self._points[columns[i]], ends[columns[i]]
                    ),
                    len(columns),
                    (stop - first)[columns].sum() * frames.hop,
                )

        parallel_map(add_block, range(len(self._blocks)), "Focusing")

    def _rays(self, rows: Ints, sines: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Trace a block of `rows` at the places of beams with some `sines` (beams,).

        Returns their x from the array's centre, and the middle row's travel time; then the lags
        against that and the distances, both of the shape (beams, mics, WIDTH).
        """
        scene, middle = self.scene, rows[WIDTH // 2]
        x = self._distance[middle] * sines / np.sqrt(1 - sines**2)
        mics, places = scene.mics - scene.centre.T, scene.rows - scene.centre.T[1:]
        receivers = np.column_stack([np.zeros(3), mics])[:, :, None]
        offsets = np.broadcast_arrays(
            receivers[0] - x[:, None, None], *(receivers[1:] - places[:, None, rows])
        )
        path, distance = flights(scene.motion.wind, np.array(offsets))
        centre = path[:, :1, WIDTH // 2, None]
        return x, centre.ravel() / scene.c, (path[:, 1:] - centre) / scene.c, distance[:, 1:]

    def _sines(self, rows: Ints, highest: float) -> Floats:
        """Choose the sines of a block's beams up to `highest` Hz, shape (beams,).

        At each end, half of `TAPS` beams lie outside the window.
        """
        scene, distance = self.scene, self._distance[rows]
        slope = np.tan(np.arcsin(scene.sin_max_angle)) * distance.max() / distance[WIDTH // 2]
        edge = slope / np.hypot(1, slope)
        trial = np.linspace(-edge, edge, 17)
        lag = np.abs(np.diff(self._rays(rows, trial)[2], axis=0)).max() / (trial[1] - trial[0])
        detour = scene.field.detour(scene.rows[:, rows], 2 * np.pi * highest / scene.c).max()
        rate = 2 * _OVERSAMPLING * highest * (lag + slope * detour / scene.c)
        count = int(max(edge * rate, edge / scene.sin_max_angle / _WINDOW_STEP)) + 1
        return np.arange(1 - count - TAPS // 2, count + TAPS // 2) * (edge / count)

    def _beams(self, frames: Frames, channels: Floats, rows: Ints, xs: Floats) -> Beams:
        """Form the beams of some rows, in the frames in which points at `xs` m are near them."""
        scene, (bins, count) = self.scene, channels.shape[:2]
        frequencies = frames.first + frames.step * np.arange(bins)
        sines, middle = self._sines(rows, frequencies[-1]), rows[WIDTH // 2]
        inner = sines[TAPS // 2 : -(TAPS // 2)]
        x, delay, lag, distance = self._rays(rows, inner)
        weight = window(
            x[:, None] / np.hypot(x[:, None], self._distance[rows]), scene.sin_max_angle
        )
        rays = np.stack([lag, weight[:, None] / distance, 1 / distance], axis=2).astype(np.float32)
        chi = self._excess(rows, x, frequencies)

        # A beam is needed while a point is between the beams whose taps reach it.
        step, hop = sines[1] - sines[0], frames.hop / frames.rate
        near = np.add.outer(np.array([-1, 1]) * step * (TAPS // 2), inner).clip(-0.99999, 0.99999)
        low, high = self._distance[middle] * near / np.sqrt(1 - near**2) + scene.centre[0, 0]
        times = frames.start + hop * np.arange(count) - delay[:, None]
        shift = scene.places(times.ravel())[:, 0].reshape(times.shape) - scene.x[0]
        slack = scene.speed * (hop + np.minimum(high - low, np.ptp(x)) / scene.c)
        needed = xs.max() + shift >= (low - slack)[:, None]
        needed &= xs.min() + shift <= (high + slack)[:, None]
        beams = Beams(
            y=float(scene.rows[0, middle]),
            z=float(scene.rows[1, middle]),
            distance=float(self._distance[middle]),
            first=float(sines[0]),
            step=float(step),
            taps=sinc_taps(TAPS, _OVERSAMPLING),
            sample_taps=sinc_taps(TAPS, OVERSAMPLING),
            signals=np.zeros((len(sines), (count + 1) * frames.hop + 2 * WIDTH, 2, WIDTH), "f4"),
            diagonals=np.zeros((len(sines), count, bins, WIDTH), dtype=np.float32),
            gains=np.zeros((2, len(sines), bins, WIDTH), dtype=np.float32),
        )

        def form(i: int) -> None:
            if len(heard := np.flatnonzero(needed[i, :-1])):
                span = int(heard[0]), int(heard[-1] + 1 + (heard[-1] - heard[0] + 1) % 2)
                form_beam(frames, channels, rays[i], chi[i], span, beams, i + TAPS // 2)

        parallel_map(form, range(len(inner)))
        return beams

    def _excess(self, rows: Ints, x: Floats, frequencies: Floats) -> Complexes:
        """Compute χ for beams at `x` m from the array; (beams, WIDTH or 0, bins, mics)."""
        scene = self.scene
        shape = len(x), WIDTH * (not scene.field.is_free), len(frequencies), len(scene.mic_x)
        out, places = np.empty(shape, dtype=np.complex64), np.empty((len(x), 3))
        echoes = None
        for lane, row in enumerate(rows[: shape[1]].tolist()):
            if echoes is None or not scene.has_rays:
                echoes = echoes_of(scene, row, frequencies, scene.sin_max_angle)
            places[:, 0], places[:, 1:] = x + scene.centre[0, 0], scene.rows[:, row]
            out[:, lane] = excess(scene, echoes, places, len(frequencies))
        return out
