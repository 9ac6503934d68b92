"""A vehicle's sources divided into parts, and the parts' sum beside the measurement."""

from collections.abc import Mapping, Sequence
from copy import copy, deepcopy
from dataclasses import dataclass, replace
from typing import Any

import acoular as ac

import numpy as np
from numpy.typing import ArrayLike

from acoular_loeve._adapters.samples import TimeWindow, read_samples
from acoular_loeve._base.bands import a_weighting
from acoular_loeve._base.levels import NINETY, level
from acoular_loeve._base.typing import Bools, Floats, Ints
from acoular_loeve._base.warnings import warn
from acoular_loeve._maths.covariance.verdict import BOUND_SIGMAS, BandPowers, groups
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
#: A vehicle hovers if it moves by less than this fraction of its distance during the record.
_HOVER = 0.1
#: So many microphones, from the lowest to the highest, stand for the array in the parts' sum.
_SAMPLE_OF_MICS = 8
#: A part is not told from an empty sector that may hold this fraction of its sound, which makes it
#: a bound. Less is left out, so that a part whose source is told apart has that source's interval.
_LEAST_HIDDEN = 0.6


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
    band_pass_by_levels : numpy.ndarray or None, shape (2, bands)
        L_eq,Tp in each band, in dB re 20 µPa. None in a file of format 2.
    """

    band_exposures: Floats
    exposure_a: Floats
    pass_by_level_a: Floats
    pass_by_time: Floats
    uncertainty_a: float
    band_pass_by_levels: Floats | None = None

    @classmethod
    def of(cls, total: Floats, truth: Floats, bands: Floats, pass_by_time: Floats) -> "Closure":
        """Set the parts' sum beside the measured exposure, in some `bands` in Hz.

        `total` (2, 4, bands) is the estimate of that sum, and `truth` (2, bands) was measured; in
        Pa² s. Their first axis is the whole record, and the `pass_by_time` (2,) in s.
        """
        pairs = np.stack([np.maximum(total[:, 0], 0), truth], axis=1)
        exposure_a, in_pass_by = pairs @ a_weighting(bands)
        # The fit's errors are left out: what it gives one part too much, it takes from another.
        return cls(
            band_exposures=level(pairs[0]),
            exposure_a=level(exposure_a),
            pass_by_level_a=level(in_pass_by / np.ptp(pass_by_time)),
            pass_by_time=pass_by_time,
            uncertainty_a=float(Levels.of(total[0] * [[1], [1], [1], [0]], bands).uncertainty_a),
            band_pass_by_levels=level(pairs[1] / np.ptp(pass_by_time)),
        )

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
        """Set the parts' sum beside what the array, or a reference microphone, measured.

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
            least 0.125 s, within the record. For a hover it is the whole record.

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
        places = sample_of(whole.steer.mics.pos) if receiver is None else as_point(receiver)
        sums, truths = [], []
        for record in whole.records:
            window = record.start, record.start + record.duration
            pass_by = whole.pass_by_time(places, window) if pass_by_time is None else pass_by_time
            spans = np.array([window, np.clip(pass_by, *window)])
            if not spans[1, 0] < spans[1, 1]:
                given, held = ("{:g} to {:g} s".format(*each) for each in (pass_by, window))
                raise ValueError(f"pass_by_time {given} is no span within the record's {held}.")
            truths.append(measured_at(record, measured, whole.edges, spans))
            sums.append([[p._exposure(places, tuple(s)) for s in spans] for p in self.values()])
        total, truth = (
            np.mean(sums, axis=0).sum(axis=0),
            np.mean(truths, axis=0) * whole.slices.any(axis=1),
        )
        return Closure.of(total, truth, whole.bands, spans[1])


class SeparatedPoints:
    """The signals of an inversion's points, from which any group of them is made a part."""

    def __init__(
        self,
        freq_data: LoeveEstimate,
        steer: MovingSteer25D,
        fitted: FittedSources,
        highest: float = 0.0,
    ) -> None:
        """Prepare the separation of the points' signals, up to the bands' top or `highest` Hz."""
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
        self._slice_bands = np.column_stack([at[:-1], at[1:]])
        highest = min(max(highest, self.edges[usable].max()), nyquist)
        #: No signal holds a higher frequency than this.
        self.widest = min(highest * scene.doppler_span, nyquist * scene.doppler_span**0.5)
        self._has_broadside = not isinstance(scene, PathScene) or scene.has_broadside
        self._is_listed = np.isin(fitted.inventory.owner, fitted.ranking()[1])
        self._separations: list[Separation] = []
        if positions.size:
            points, axes = self._scene_of(positions), fitted.inventory.dipole_axes
            self._separations = [separate(record, points, axes, highest) for record in self.records]

    def _scene_of(self, positions: Floats) -> MovingPoints:
        first = min(record.start for record in self.records)
        last = max(record.start + record.duration for record in self.records)
        return scene_at(self.steer, positions).during(first, last)

    def part(self, members: Bools, sums: BandPowers | None = None, row: int = 0) -> Part:
        """Make the part of the points that `members` marks.

        Its levels are a `row` of the fit's `sums`, which by default are those of these points.
        """
        fitted, own = self._fitted, self._fitted.sums(members[None])
        sums = own if sums is None else sums
        scale = self._scene_of(self.positions[:, members]).ref_distances ** -2.0
        sound = radiation(self._separations, np.flatnonzero(members), self._slice_edges).at_levels(
            self._in_slices(members, sums.error[row]) / scale[:, None],
            self._slice_edges[1:] <= fitted.inventory.highest + 1e-6,
            np.sin(np.radians(self.steer.max_angle)),
        )
        weights = a_weighting(self.bands)
        alike = sums.total(weights).error[row, 0] / max(sums.error[row] @ weights, 1e-300)
        levels = Levels.of_sum(sums, row, self.bands)
        if self._is_listed[members].any():  # what another sector may hold cannot make it louder
            levels = levels.at_most(Levels.of_sum(own, 0, self.bands))
        return self._part(members, sound, scale, _fitted=levels, _alike=float(alike))

    def _empty_part(self, cells: Ints) -> Part:
        """Make a part without a source, with the bounds of one at any of some grid points."""
        position, most, _ = self._unfound(cells, self._slice_bands)
        scale = self._scene_of(position[:, None]).ref_distances ** -2.0
        sound = Radiation.unheard(self._slice_edges, most / scale / BOUND_SIGMAS)
        nothing = np.zeros(self.positions.shape[1], dtype=bool)
        return self._part(nothing, sound, scale, _stand_in=position[:, None])

    def _unfound(self, cells: Ints, edges: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the middle (3,) of a sector, and the Pa² that the search may have missed in it.

        That is the most at any of its grid points `cells`, in bands with some `edges` (bands, 2).
        Last comes what the beam of each of the points may hide there, shape (points, bands).
        """
        fitted = self._fitted
        middle, most = fitted.unfound(cells, edges)
        hidden = np.zeros((self.positions.shape[1], len(edges)))
        for i, place in enumerate(self.positions.T if len(cells) else ()):
            nearest = cells[[np.linalg.norm(fitted.grid[:, cells].T - place, axis=1).argmin()]]
            alone = replace(
                fitted.inventory,
                places=fitted.inventory.places[[i]],
                spectra=fitted.inventory.spectra[[i]],
            )
            hidden[i] = replace(fitted, inventory=alone).unfound(nearest, edges)[1]
        return middle, np.maximum(most, hidden.max(axis=0, initial=0)), hidden

    def _with_hidden(self, members: Bools, empty: Mapping[int, Ints]) -> BandPowers:
        """Sum each row of `members` (parts, points), with the errors that empty sectors add.

        `empty` holds, by their row, the grid points of the sectors without a listed source. Two
        sources well inside one beam are found as one, so what such a sector may hold is missing
        from the part next to it.
        """
        sums = self._fitted.sums(members)
        covariance, draws = sums.covariance.copy(), sums.draws.copy()
        open_place = self._fitted.inventory.least_power(self.edges)
        for row, cells in empty.items():
            hidden = members @ (self._unfound(cells, self.edges)[2] - open_place).clip(0)
            hidden *= (hidden > _LEAST_HIDDEN * sums.power) & (sums.power > 0)
            for other in np.flatnonzero(hidden.any(axis=1)):
                way = np.eye(len(members))[row] - np.eye(len(members))[other]
                # Half of the variance is each band's own, and half is common to all.
                error = np.outer(way, hidden[other]) / NINETY / np.sqrt(2)
                covariance += np.einsum("ib,jb->bij", error, error)
                draws[0] += np.multiply.outer((-1) ** np.arange(draws.shape[1]), error)
        return sums._replace(covariance=covariance, draws=draws)

    def _part(self, members: Bools, sound: Radiation, scale: Floats, **more: Any) -> Part:
        """Make the part that consists of the points which `members` (points,) marks."""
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
            **more,
        )

    def _in_slices(self, members: Bools, band_errors: Floats) -> Floats:
        """Return what `Radiation.at_levels` takes. Each point has its share of the sum's errors.

        Those of a band's slices add up to its standard error, of which `band_errors` has one each.
        """
        found, slices = self._fitted.inventory, self._slice_bands
        powers = found.point_powers(slices)
        sums, own = found.band_powers(members[None], slices, powers), powers[members, 0]
        shares, error = (own + 1e-100) / (own + 1e-100).sum(axis=0), sums.error[0] + 1e-100
        factors = band_errors / np.maximum(self.slices @ error, 1e-100) @ self.slices
        error *= np.where(self.slices.any(axis=0), factors, 1)
        return np.array([own, shares * error, shares * NINETY * sums.scale_error])

    def waveform(self, members: Bools, rate: float) -> Floats:
        """Add up some points' signals in the first record, from the first sound to the last."""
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
        empty = {
            i: cells.get(name, np.zeros(0, dtype=int))
            for i, name in enumerate(names)
            if not members[i, self._is_listed].any()
        }
        sums = self._with_hidden(members, empty)
        first, together = groups(sums)
        parts = Partition()
        for i, name in enumerate(names):
            parts[name] = replace(
                self.part(members[i], sums, i) if members[i].any() else self._empty_part(empty[i]),
                group=first[i],
                group_levels=level(together.power[i]),
                group_uncertainties=together.half_width[i],
            )
        parts._whole = copy(self)
        del parts._whole._separations, parts._whole._fitted  # they are large, and cannot be pickled
        parts._whole.records = self.records if measured is None else [measured]
        return parts

    def pass_by_time(self, receivers: Floats, window: Span) -> Span:
        """Find the seconds from the first point's passing to the last one's, within a `window`.

        If the record ends before the vehicle passes, they are those that come nearest to that.
        """
        points = scene_at(self.steer, self.positions, receivers) if self.positions.size else None
        if points is None or points.speed * np.ptp(window) < _HOVER * points.distance.min():
            return window
        times = [closest_approach(points.point(i))[1] for i in range(len(points.x))]
        first, last = np.clip([min(times), max(times)], *window)
        length = min(max(last - first, _SHORTEST_PASS_BY), window[1] - window[0])
        start = np.clip((first + last - length) / 2, window[0], window[1] - length)
        return start, start + length


def measured_at(
    record: Record, reference: ac.SamplesGenerator | None, edges: Floats, spans: Floats
) -> Floats:
    """Return the Pa² s (spans, bands) of a `reference` microphone, or else of the record's mean."""
    samples, rate = record.samples, record.sample_freq
    if reference is not None:
        bounds = TimeWindow(reference, record.start, record.duration).bounds()
        samples, rate = read_samples(reference, *bounds), reference.sample_freq
    return measured_exposure(samples, rate, edges, spans - record.start)


def sample_of(mics: Floats) -> Floats:
    """Select microphones that are spread evenly across the track's usual plane, (y, z)."""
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
