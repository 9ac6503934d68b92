"""A vehicle's sources divided into parts, and the parts' sum beside the measurement."""

from collections.abc import Mapping, Sequence
from copy import copy, deepcopy
from dataclasses import dataclass, replace

import acoular as ac

import numpy as np
from numpy.typing import ArrayLike

from acoular_loeve._adapters.samples import TimeWindow, read_samples
from acoular_loeve._base.bands import a_weighting
from acoular_loeve._base.levels import NINETY, level
from acoular_loeve._base.typing import Bools, Floats, Ints
from acoular_loeve._base.warnings import warn
from acoular_loeve._maths.covariance.verdict import BOUND_SIGMAS, groups
from acoular_loeve._maths.model.moving_points import MovingPoints
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve._maths.model.path import PathScene
from acoular_loeve._maths.parts.exposure import closest_approach, measured_exposure
from acoular_loeve._maths.parts.radiation import Radiation, radiation, slice_edges
from acoular_loeve._maths.parts.signals import separate
from acoular_loeve._maths.signals.emission import waveform
from acoular_loeve._maths.signals.separation import Separation
from acoular_loeve._readers.part_settings import OTHER
from acoular_loeve.fitted import FittedSources
from acoular_loeve.spectra import LoeveEstimate
from acoular_loeve.steering import MovingSteer25D

from .part import Levels, Part, Span, as_point, scene_at

#: The shortest pass-by time in seconds: the time constant "fast" of a sound level meter.
_SHORTEST_PASS_BY = 0.125
#: So many microphones, from the lowest to the highest, stand for the array in the parts' sum.
_SAMPLE_OF_MICS = 8


@dataclass(frozen=True, eq=False)
class Closure:
    """The sum of all parts beside what was measured. Each pair is (sum, measured).

    A part that is an upper bound counts with its best estimate.

    Attributes
    ----------
    band_exposures : numpy.ndarray, shape (2, bands)
        The sound exposure levels during the record, in dB re (20 µPa)² s.
    exposure_a : numpy.ndarray, shape (2,)
        L_AE, their A-weighted sum over the bands.
    pass_by_level_a : numpy.ndarray, shape (2,)
        L_Aeq,Tp, the A-weighted level of those bands over the pass-by time, in dB re 20 µPa.
    pass_by_time : numpy.ndarray, shape (2,)
        Its start and its end in seconds.
    uncertainty_a : float
        The half width in dB of the 90 % interval of the sum's L_AE.
    """

    band_exposures: Floats
    exposure_a: Floats
    pass_by_level_a: Floats
    pass_by_time: Floats
    uncertainty_a: float

    @property
    def band_excess(self) -> Floats:
        """The dB by which the sum exceeds the measurement in each band; NaN if neither is known."""
        with np.errstate(invalid="ignore"):
            return self.band_exposures[0] - self.band_exposures[1]


class Partition(dict[str, Part]):
    """A dict of a vehicle's parts by their names, which can check their sum."""

    _whole: "SeparatedPoints"

    def closure(
        self,
        receiver: ArrayLike | None = None,
        measured: ac.SamplesGenerator | None = None,
        pass_by_time: Span | None = None,
    ) -> Closure:
        """The parts' sum beside what the array, or a reference microphone, measured.

        A sum that falls short means sound that is in no part: noise, sources at rest or off the
        grid, or a reflection that the model lacks.

        Parameters
        ----------
        receiver : array_like, shape (3,), optional
            The reference microphone's position. The default is the mean over the array.
        measured : acoular.SamplesGenerator, optional
            Its one channel in Pa, which starts when the array's record does.
        pass_by_time : pair of float, optional
            In seconds. The default is from the first source's passing to the last one's, and at
            least 0.125 s.

        Returns
        -------
        Closure
            With `band_exposures`, `exposure_a` (L_AE) and `pass_by_level_a` (L_Aeq,Tp), each as a
            pair of the sum and the measurement.
        """
        whole = self._whole
        if (receiver is None) != (measured is None) or (measured and measured.num_channels != 1):
            raise ValueError(
                "For a reference microphone give both `receiver` and measured, a source of one "
                "channel. For the array give neither."
            )
        places = _sample_of(whole.steer.mics.pos) if receiver is None else as_point(receiver)
        pass_by = whole.pass_by_time(places) if pass_by_time is None else pass_by_time
        sums, truths = [], []
        for record in whole.records:
            window = record.start, record.start + record.duration
            spans = np.array([window, np.clip(pass_by, *window)])
            if not spans[1, 0] < spans[1, 1]:
                raise ValueError(f"pass_by_time {pass_by} is no span within the record's {window}.")
            samples, rate = record.samples, record.sample_freq
            if measured is not None:
                bounds = TimeWindow(measured, record.start, record.duration).bounds()
                samples, rate = read_samples(measured, *bounds), measured.sample_freq
            truths.append(measured_exposure(samples, rate, whole.edges, spans - record.start))
            sums.append([[p._exposure(places, tuple(s)) for s in spans] for p in self.values()])
        total, truth = (
            np.mean(sums, axis=0).sum(axis=0),
            np.mean(truths, axis=0) * whole.slices.any(axis=1),
        )
        pairs = np.stack([np.maximum(total[:, 0], 0), truth], axis=1)
        exposure_a, in_pass_by = pairs @ a_weighting(whole.bands)
        # The fit's errors are left out: what it gives one part too much, it takes from another.
        return Closure(
            band_exposures=level(pairs[0]),
            exposure_a=level(exposure_a),
            pass_by_level_a=level(in_pass_by / np.ptp(spans[1])),
            pass_by_time=spans[1],
            uncertainty_a=float(
                Levels.of(total[0] * [[1], [1], [1], [0]], whole.bands).uncertainty_a
            ),
        )


class SeparatedPoints:
    """The signals of an inversion's points, from which any group of them is made a part."""

    def __init__(
        self,
        freq_data: LoeveEstimate,
        steer: MovingSteer25D,
        fitted: FittedSources,
        highest: float = 0.0,
    ) -> None:
        """The signals reach up to the bands' top, or to `highest` Hz."""
        positions, bands, self._fitted = fitted.positions, fitted.bands, fitted
        self.steer, self.positions, self.bands = deepcopy(steer), positions, bands
        self.edges, self.records = fitted.edges, freq_data._records()
        scene, nyquist = steer._during(self.records), freq_data.sample_freq / 2
        top = nyquist / scene.doppler_range[1]
        if not (usable := (self.edges[:, 1] <= top) & fitted.is_recorded).all():
            message = (
                f"The band at {bands[~usable].min():.0f} Hz is Doppler-shifted past the Nyquist "
                f"frequency. This record supports emitted frequencies up to {top:.0f} Hz. Use a "
                "higher sampling rate or a smaller max_angle."
            )
            if not usable.any():
                raise ValueError(message)
            warn(message)
        self._slice_edges = at = slice_edges(self.edges[usable], scene.doppler_span, nyquist)
        self.slices = (at[:-1] >= self.edges[:, :1]) & (at[1:] <= self.edges[:, 1:])
        self.slices &= usable[:, None]
        highest = min(max(highest, self.edges[usable].max()), nyquist)
        #: No signal holds a higher frequency than this.
        self.widest = min(highest * scene.doppler_span, nyquist * scene.doppler_span**0.5)
        self._has_broadside = not isinstance(scene, PathScene) or scene.has_broadside
        self._separations: list[Separation] = []
        if positions.size:
            points, axes = self._scene_of(positions), fitted.inventory.dipole_axes
            self._separations = [separate(record, points, axes, highest) for record in self.records]

    def _scene_of(self, positions: Floats) -> MovingPoints:
        first = min(record.start for record in self.records)
        last = max(record.start + record.duration for record in self.records)
        return scene_at(self.steer, positions).during(first, last)

    def part(self, members: Bools, cells: Ints | None = None) -> Part:
        """Make the part of the points that `members` marks.

        If there are none, it has the bounds of a source amid the grid points with the indices
        `cells`.
        """
        fitted, stand_in = self._fitted, None
        slices = np.column_stack([self._slice_edges[:-1], self._slice_edges[1:]])
        if members.any():
            scale = self._scene_of(self.positions[:, members]).ref_distances ** -2.0
            sound = radiation(self._separations, np.flatnonzero(members), self._slice_edges)
            sine = np.sin(np.radians(self.steer.max_angle))
            is_fitted = slices[:, 1] <= fitted.inventory.highest + 1e-6
            sound = sound.at_levels(
                self._in_slices(members, slices) / scale[:, None], is_fitted, sine
            )
            levels = Levels.of_sum(fitted.sums(members[None]), 0, self.bands)
        else:
            position, most = fitted.unfound(np.zeros(0, int) if cells is None else cells, slices)
            stand_in, levels = position[:, None], None
            scale = self._scene_of(stand_in).ref_distances ** -2.0
            sound = Radiation.unheard(self._slice_edges, most / scale / BOUND_SIGMAS)
        return Part(
            bands=self.bands,
            positions=self.positions[:, members],
            _edges=self.edges,
            _slices=self.slices,
            _extension=None,
            _sound=sound,
            _scale=scale,
            _steer=self.steer,
            _has_broadside=self._has_broadside,
            _fitted=levels,
            _stand_in=stand_in,
        )

    def _in_slices(self, members: Bools, slices: Floats) -> Floats:
        """Return what `Radiation.at_levels` takes. Each point has its share of the sum's errors."""
        found = self._fitted.inventory
        powers = found.point_powers(slices)
        sums, own = found.band_powers(members[None], slices, powers), powers[members, 0]
        shares = (own + 1e-100) / (own + 1e-100).sum(axis=0)
        return np.array([own, shares * sums.error, shares * NINETY * sums.scale_error])

    def waveform(self, members: Bools, rate: float) -> Floats:
        """The sum of some points' signals in the first record, from the first sound to the last."""
        sources = [self._separations[0].sources[i] for i in np.flatnonzero(members)]
        spans = np.array([source.operator.rays.emission_span for source in sources])
        times = np.arange(spans.min(), spans.max(), 1 / rate)
        return np.trim_zeros(np.sum([waveform(source, times) for source in sources], axis=0))

    def partition(
        self, inside: Mapping[str, Bools], cells: Mapping[str, Ints], measured: Record | None = None
    ) -> Partition:
        """Make the parts, given for each name which points lie in its sector.

        `cells` are the indices of the grid points in each sector, for those that may be empty.
        `measured` is the record that their sum is checked against, if the one that was separated
        has had sound taken out.
        """
        if OTHER in inside:
            raise ValueError(f"The name {OTHER!r} is for what lies in no sector. Choose another.")
        names = [*inside, OTHER]
        table = np.array([*inside.values(), np.ones(self.positions.shape[1], dtype=bool)])
        _warn_of_overlaps(names, table[:-1])
        members = table.argmax(axis=0) == np.arange(len(names))[:, None]
        first, together = groups(self._fitted.sums(members))
        parts = Partition()
        for i, name in enumerate(names):
            parts[name] = replace(
                self.part(members[i], cells.get(name)),
                group=first[i],
                group_levels=level(together.power[i]),
                group_uncertainties=together.half_width[i],
            )
        parts._whole = copy(self)
        del parts._whole._separations, parts._whole._fitted  # they are large, and cannot be pickled
        parts._whole.records = self.records if measured is None else [measured]
        return parts

    def pass_by_time(self, receivers: Floats) -> Span:
        """From when the first point is heard from broadside until the last one is."""
        record = self.records[0]
        if not self.positions.size:
            return record.start, record.start + record.duration
        points = scene_at(self.steer, self.positions, receivers)
        times = np.array([closest_approach(points.point(i))[1] for i in range(len(points.x))])
        spare = max(_SHORTEST_PASS_BY - float(np.ptp(times)), 0) / 2
        return times.min() - spare, times.max() + spare


def _sample_of(mics: Floats) -> Floats:
    """Some microphones that are spread evenly across the track's usual plane, (y, z)."""
    order = np.lexsort((mics[2], mics[1]))
    picks = ((np.arange(_SAMPLE_OF_MICS) + 0.5) * len(order) / _SAMPLE_OF_MICS).astype(int)
    return mics[:, order[picks] if len(order) > _SAMPLE_OF_MICS else order]


def _warn_of_overlaps(names: Sequence[str], table: Bools) -> None:
    pairs = {tuple(np.flatnonzero(column)[:2]) for column in table.T if column.sum() > 1}
    for first, second in sorted(pairs):
        warn(
            f"A source lies in both {names[first]!r} and {names[second]!r}, and counts only for "
            "the first. Let the sectors not overlap."
        )
