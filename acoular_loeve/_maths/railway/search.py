"""The speed, the axles and the other sources that make some bands most likely.

Each round takes one step of the bands' fits, and moves each axle along the gradient of log L. An
axle's passing time comes from its shift, and the speed at that time from how fast it crosses the
array's view. A peak of `stack` stays an axle only if it has more than one of an axle's radiators: a
converter below the floor has no far wheel, and sends no wave into a rail. What the model leaves
unexplained is then searched for other sources.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.polynomial import Polynomial
from scipy import ndimage, stats

from acoular_loeve._base.levels import NINETY
from acoular_loeve._base.threads import parallel_map
from acoular_loeve._base.typing import Bools, Floats
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve._maths.model.scene import Scene
from acoular_loeve._maths.numerics.phasors import squared
from acoular_loeve._maths.stft.beams import array_size

from .fit import BandFit, Train
from .frames import BandFrames, Nodes, velocity_of
from .radiators import TrackGeometry
from .stack import WIDEST, beam_excess, sums_along

_log = logging.getLogger("acoular_loeve")

#: The bands that are searched, in units of the highest, which is at most the second number in Hz;
#: and the bins in each. The lowest does not move the train: there, an error in how the level
#: changes with the angle would pass for a change of speed.
_BANDS, _HIGHEST, _BINS = 2.0 ** (-np.array([7, 3, 2, 1, 0]) / 3), 3550.0, 2
#: Axles are tested in every second round from the first number on, and other sources are looked
#: for in those between from the second on.
_FIRST_TEST, _FIRST_SEARCH = 2, 5
#: The least and the greatest number of rounds. The search goes on while an axle's g is below the
#: third number, and has fallen by that factor since the last test: it may yet be a converter.
_LEAST_ROUNDS, _MOST_ROUNDS, _FADING = 8, 14, 0.7
#: It also goes on while a round changes the speed by this fraction. The first guess may be off by
#: 15 %, and a speed that is off by 1 % moves the ends of two cars by 0.2 m.
_SETTLED = 0.002
#: The longest step of an axle in m, and of its speed as a fraction.
_LONGEST_STEP = np.array([[0.15], [0.05]])
#: Only these fractions of a step are taken, before the first test and after it. The powers move
#: too, so with longer steps the speed swings by 1 % from round to round.
_DAMPING = 0.8, 0.5
#: Without its loudest group, an axle's g is at least this. A converter ends below 0.2.
_LEAST_GAIN = 0.22
#: The least is lower for two faint peaks within the second number of metres: a quiet bogie.
_LEAST_OF_A_BOGIE, _LONGEST_BOGIE = 0.09, 3.2
#: A change of speed has to be this many standard errors, and this fraction, to count.
_SIGMAS, _LEAST_CHANGE = 4.0, 0.02
#: The speed's standard error is at least that of a distance that is off by so many metres. The
#: sound of a ringing wheel does not come from exactly above its rail.
_DEPTH_ERROR = 0.03
#: Nearer than these metres, that error grows as 1/distance². A wheel is then no longer small
#: against its distance, and at 3.5 m the speed has been up to 4 % too low.
_NEAR = 5.5
#: Other sources are looked for up to this many metres above the rails, and at these fractions of
#: the way from the near to the far rail.
ROOF, _DEPTHS = 4.6, np.array([-0.25, 0, 0.25, 0.5, 1])
#: A peak is a source if its beam has this much more than uncorrelated channels would give, and
#: this fraction of the highest peak nearby. Less is what the model of the wheels leaves.
_LEAST_EXCESS, _SIDE_LOBE = 1.0, 0.4


def find_train(record: Record, scene: Scene, geometry: TrackGeometry, start: Train) -> Train:
    """Improve a first guess. `scene` has the near rail as its one row."""
    top = min(_HIGHEST, 0.32 * record.sample_freq)

    def set_up(centre: float) -> BandFit:
        edges = centre * 2.0 ** (np.array([-1, 1]) / 6)
        frames = BandFrames.of(record, scene, start.motion, start.axles, edges, _BINS)
        return BandFit(frames, scene, geometry, start)

    fits = parallel_map(set_up, top * _BANDS[::-1])[::-1]
    # The highest band takes longest, and goes first so that the threads end together.
    parallel_map(BandFit.step, fits[::-1])  # from powers that mean nothing
    gains: Floats = np.ones(len(start.axles))
    is_fading, change = False, np.inf
    for number in range(_MOST_ROUNDS):
        if number >= _LEAST_ROUNDS and number % 2 == 0 and not is_fading and change < _SETTLED:
            break
        parallel_map(BandFit.step, fits[::-1])
        train, kept = fits[0].train, np.ones(len(fits[0].train.axles), dtype=bool)
        if number >= _FIRST_TEST and number % 2 == 0 and not train.has_given_axles:
            earlier, gains = gains, _gains_without_the_loudest(fits)
            kept = _is_axle(train.axles, gains)
            is_fading = bool((gains < _FADING * np.minimum(earlier, 1))[kept].any())
            gains = gains[kept]
        if number >= _FIRST_SEARCH and number % 2:
            train = replace(train, others=np.vstack([train.others, _unexplained(fits)]))
        before, train = train, _moved(train, fits[1:], kept, _DAMPING[number > _FIRST_TEST])
        speeds = [velocity_of(each.motion, np.array(train.time)) for each in (before, train)]
        change = abs(float(speeds[1] / speeds[0]) - 1)
        _log.debug("Round %d: axles at %s, others at %s", number, train.axles, train.others.ravel())
        for fit in fits:
            fit.place(train, kept)
    return replace(train, axles=np.sort(train.axles))


def _moved(train: Train, fits: Sequence[BandFit], kept: Bools, damping: float) -> Train:
    """Take a step of the motion and of the axles that are `kept`, as far as they are not given."""
    gradient, curvature = np.sum([fit.shifts for fit in fits], axis=0)[:, :, kept]
    shifts, changes = np.clip(gradient / curvature * damping, -_LONGEST_STEP, _LONGEST_STEP)
    frames, axles = fits[0].frames, train.axles[kept] + shifts
    if train.has_given_motion:
        common = np.average(shifts, weights=curvature[0])
        return replace(train, axles=train.axles + common if train.has_given_axles else axles)
    nodes, shifted = frames.nodes, replace(train, axles=axles)
    own = shifted.passing_times(nodes.middle)[: len(axles)]
    middle, velocity = (own.min() + own.max()) / 2, velocity_of(train.motion, own)
    # X = c₀ + c₁ lag + c₂ lag² has each axle's speed, and brings a given axle to its passing time.
    lag = own - middle
    rows, values = np.array([0 * lag, lag**0, 2 * lag]).T, velocity * (1 + changes)
    weights = np.sqrt(curvature[1]) / np.abs(velocity)
    if train.has_given_axles:
        rows = np.vstack([rows, np.vander(lag, 3, increasing=True)])
        values = np.append(values, nodes.middle - train.axles)
        weights = np.append(weights, np.sqrt(curvature[0]))
    rows, values = rows * weights[:, None], values * weights
    coefficients, errors = _regression(rows, values)
    least = max(
        _SIGMAS / NINETY * errors[2],
        _LEAST_CHANGE * abs(coefficients[1]) / (2 * np.ptp(lag) + 1e-9),
    )
    if is_steady := abs(coefficients[2]) <= least:
        coefficients, errors = _regression(rows[:, :2], values)
    motion = Polynomial(coefficients)(Polynomial([-middle, 1]))
    shifted = shifted.following(motion, nodes.middle)
    scale = min(
        _DEPTH_ERROR / nodes.distance * max(_NEAR / nodes.distance, 1) ** 2,
        _DEPTH_ERROR / np.ptp(axles) if train.has_given_axles and len(axles) > 1 else 1,
    )
    return replace(
        shifted,
        axles=train.axles if train.has_given_axles else shifted.axles,
        speed_uncertainty=float(np.hypot(errors[1], NINETY * scale * coefficients[1])),
        acceleration_uncertainty=np.nan if is_steady else 2 * float(errors[2]),
    )


def _regression(rows: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Solve by least squares. Also returns the 90 % half widths that the residual gives.

    `rows` has the shape (observations, coefficients), and `values` (observations,). Both are in
    units of the observations' standard errors, and the residual's variance counts as at least 1.
    """
    inverse = np.linalg.pinv(rows)
    coefficients, free = inverse @ values, max(len(rows) - np.linalg.matrix_rank(rows), 1)
    variance = max(np.sum((values - rows @ coefficients) ** 2) / free, 1)
    return coefficients, stats.t.ppf(0.95, free) * np.sqrt(variance * (inverse**2).sum(axis=1))


def _gains_without_the_loudest(fits: Sequence[BandFit]) -> Floats:
    """Return each axle's mean g over the bands and three of its four groups, shape (axles,)."""
    gains = np.array([fit.model.gains for fit in fits])
    # How well a usual axle's g is known grows with the square of what the array resolves of it.
    known = np.array([np.median(fit.responses[1], axis=1, keepdims=True) ** 2 for fit in fits])
    sums, weights = (known * np.log(gains)).sum(axis=0), known.sum(axis=0)
    return np.exp((sums.sum(axis=0) - sums) / (weights.sum() - weights)).min(axis=0)


def _is_axle(x: Floats, gains: Floats) -> Bools:
    """Tell which peaks at `x` m have more than one of an axle's radiators, by their `gains`."""
    _log.debug("Axles at %s have g = %s %%", x, 100 * gains)
    is_faint = (gains > _LEAST_OF_A_BOGIE) & (gains < 2.5 * _LEAST_GAIN)
    is_in_a_bogie = ((np.abs(x[:, None] - x) < _LONGEST_BOGIE) & is_faint).sum(axis=1) > 1
    return (gains >= min(_LEAST_GAIN, gains.max())) | (is_faint & is_in_a_bogie)


def _unexplained(fits: Sequence[BandFit]) -> Floats:
    """Find the peaks of beams on Σ⁻¹z, apart from wheels and rails. Returns positions (n, 3)."""
    scene, geometry, train = fits[0].scene, fits[0].geometry, fits[0].train
    reach, size = fits[0].frames.nodes.distance, array_size(scene.mics)
    cell = max(0.1, round(scene.c / fits[-1].frames.freqs.mean() * reach / size / 2, 1))
    cells = np.arange(train.axles.min() - reach, train.axles.max() + reach, cell)
    heights = geometry.rail_height + np.arange(0, ROOF, cell).round(3)
    depths = geometry.distance + geometry.rails_apart * _DEPTHS

    def in_plane(z: float) -> Floats:
        sums, distance = np.zeros((2, len(heights), len(cells))), reach + z - geometry.distance
        nodes = Nodes(scene.mic_x.mean(), distance, 1.5 * cell, scene.c, WIDEST)
        points = np.stack(np.broadcast_arrays(nodes.places, heights[:, None], z), axis=2)
        for fit in fits:
            whitened = fit.whitened / np.sqrt(squared(fit.whitened).mean(axis=2, keepdims=True))
            excess = beam_excess(whitened, fit.frames.freqs, points, scene).swapaxes(0, 1)
            sums += sums_along(excess, nodes, fit.frames.times, train.motion, cells)
        total, weights = ndimage.gaussian_filter1d(sums, 1.0)
        return total / (weights + 0.1 * weights.max())

    excess = np.array(parallel_map(in_plane, depths))
    best, depth = excess.max(axis=0), excess.argmax(axis=0)
    is_peak = best == ndimage.maximum_filter(best, 2 * round(0.6 / cell) + 1)
    nearby = ndimage.maximum_filter1d(best.max(axis=0), 2 * round(reach / cell) + 1)
    row, column = np.nonzero(is_peak & (best > np.maximum(_LEAST_EXCESS, _SIDE_LOBE * nearby)))
    peaks = np.column_stack([cells[column], heights[row], depths[depth[row, column]]])
    gaps = np.abs(peaks[:, :1] - train.axles).min(axis=1)
    is_above = peaks[:, 1] > geometry.rail_height + 1.2 * geometry.wheel_diameter
    is_known = (np.abs(peaks[:, None, :2] - train.others[:, :2]) < [0.45, 1.5 * cell]).all(axis=2)
    return peaks[((gaps > geometry.wheel_diameter) | is_above) & ~is_known.any(axis=1) & (row > 0)]
