"""A train's pass-by divided among track, wheels and other sources, by the railway model."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import acoular as ac

import numpy as np

from acoular_loeve._base.bands import a_weighting
from acoular_loeve._base.levels import level, third_centre, third_number
from acoular_loeve._base.threads import parallel_map
from acoular_loeve._base.typing import Floats
from acoular_loeve._base.warnings import warn
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve._maths.parts.radiation import ANGLES, Radiation, weigh
from acoular_loeve._maths.parts.signals import separate
from acoular_loeve._maths.railway.findings import Swings, find_faults
from acoular_loeve._maths.railway.fit import KNOTS, BandFit, Train
from acoular_loeve._maths.railway.frames import BandFrames, velocity_of
from acoular_loeve._maths.railway.levels import BandSound
from acoular_loeve._maths.signals.emission import waveform
from acoular_loeve._readers.part_settings import OTHER
from acoular_loeve._readers.rail_settings import ROLLING_PARTS
from acoular_loeve.sources import FoundSource

from .breakdown import DIRECTIVITY_EDGES, Breakdown, PartLevels, holds
from .emission import TrainEmission
from .part import POWER_REFERENCE, Levels, scene_at
from .partition import Closure, measured_at, sample_of
from .rolling_noise import RollingNoise, RollingPart
from .train_pass import TrainPass

#: The bands in Hz that are always fitted, as far as the record has them. Bad wheels show in these.
USUAL_BANDS = 125.0, 4000.0
#: The bins in a band, and the steps of its fit. The time grows with their product.
_BINS, _STEPS = 3, 5
#: The errors of a part's bands add up to this fraction of their sum.
_ALIKE = 0.7
#: The relative standard error of one axle's share of the wheels' sound in a band.
_OF_AN_AXLE = 0.25
#: A part in which no source was found has the error of this share of the sound. A source with
#: only bounds is listed if it has that share in some band.
_UNFOUND = 0.025
#: Without a train's length, its buffers are taken to lie so many metres beyond the outer axles.
_OVERHANG = 2.0
#: The half widths in m of the 90 % intervals of an axle's x, and of another source's position.
_AXLE_ERROR, _OTHER_ERRORS = 0.15, np.array([0.3, 0.3, 0.8])
#: The track radiates from down to so many metres below the rails' heads.
_TRACK_DEPTH = 0.2
#: So many sources get levels as a part, and the second number of them a sound.
_MOST_DETAILS, _MOST_SOUNDS = 40, 10


class TrainSound:
    """The sound of a `train` that has been found, in the third octaves at `bands`."""

    def __init__(
        self,
        passing: TrainPass,
        train: Train,
        trajectory: ac.Trajectory,
        bands: Floats,
        length: float | None,
    ) -> None:
        self.passing, self.train, self.bands = passing, train, bands
        self.steer = passing.steer.clone_traits(copy="ref").trait_set(
            trajectory=trajectory, ref=passing.steer.ref
        )
        record, scene, geometry = passing.record, passing.scene, passing.geometry
        self._velocity = float(velocity_of(train.motion, np.array(train.time)))
        length = length or float(np.ptp(train.axles)) + 2 * _OVERHANG
        if length <= np.ptp(train.axles):
            warn(
                f"`train_length` is {length:g} m, and the outer axles are "
                f"{np.ptp(train.axles):.1f} m apart. Give the length over the buffers."
            )
        self.buffers = train.axles[[0, -1]].mean() + np.array([-0.5, 0.5]) * length
        top = min(USUAL_BANDS[1], record.sample_freq / 2 / 1.25)
        asked = [third_number(f) for f in bands]
        numbers = sorted({*asked, *range(third_number(USUAL_BANDS[0]), third_number(top) + 1)})

        def fit_band(number: int) -> tuple[BandSound, Swings]:
            edges = third_centre(number + np.array([-0.5, 0.5]))
            frames = BandFrames.of(record, scene, train.motion, train.axles, edges, _BINS)
            fit = BandFit(frames, scene, geometry, train)
            for _ in range(_STEPS):
                fit.step()
            return BandSound.of(fit, record), Swings.of(fit)

        self._fitted, self._swings = zip(
            *parallel_map(fit_band, numbers[::-1], "Bands")[::-1], strict=True
        )
        self.sounds = [self._fitted[numbers.index(number)] for number in asked]
        self._exposures: dict[bytes, Floats] = {}

    def signal(self, position: Floats) -> Floats:
        """Return what comes from a point (3,) on the train, in Pa at the record's rate."""
        record = self.passing.record
        point = scene_at(self.steer, position[:, None]).during(
            record.start, record.start + record.duration
        )
        (source,) = separate(
            record, point, np.zeros((1, 2)), min(record.sample_freq / 2, 5700)
        ).sources
        times = np.arange(*source.operator.rays.emission_span, 1 / record.sample_freq)
        return np.trim_zeros(waveform(source, times))

    @cached_property
    def _directivity(self) -> Floats:
        """The estimate of D in Pa² at 1 m, shape (4, rows, bands, angles)."""
        c, mach = self.passing.scene.c, abs(self._velocity) / self.passing.scene.c
        convection = (1 - mach * np.sin(np.radians(ANGLES))) ** (2 * self.steer.conv_exponent - 2)
        own = [
            each.estimate(each.directivity(c, int(np.sign(self._velocity))) * convection)
            for each in self.sounds
        ]
        return np.stack(own, axis=2)

    def _exposure(self, receivers: Floats) -> Floats:
        """Return the estimate (4, rows, 3, bands) of E: in all, in the record, and during T_p."""
        if (key := receivers.tobytes()) not in self._exposures:
            scene, spans = self.passing.scene_for(receivers), self._spans(receivers)
            own = parallel_map(
                lambda each: each.estimate(
                    each.exposures(scene, self.passing.geometry, self.train, spans)
                ),
                self.sounds,
            )
            self._exposures[key] = np.stack(own, axis=-1)
        return self._exposures[key]

    def _spans(self, receivers: Floats) -> Floats:
        """Return the record's times and T_p in s, shape (2, 2)."""
        record, scene = self.passing.record, self.passing.scene_for(receivers)
        ends = replace(self.train, axles=self.buffers).passing_times(receivers[0].mean())[:2]
        return np.array(
            [
                [record.start, record.start + record.duration],
                np.sort(ends) + scene.distance.mean() / scene.c,
            ]
        )

    def _sum(self, estimate: Floats, weights: Floats, scatter: float = 0.0) -> Floats:
        """Add the rows of an `estimate` (4, rows, bands, ...) with `weights` (rows, bands or 1)."""
        weights = np.expand_dims(weights, tuple(range(2, estimate.ndim - 1)))
        total = weigh(estimate, weights).sum(axis=1)
        total[3] = np.hypot(total[3], scatter * total[0])
        if not weights.any():  # it may have what the array cannot tell from the rest
            total[3] = _UNFOUND * estimate[0].sum(axis=0)
        return total

    def _part(
        self, name: str, weights: Floats, receiver: Floats, scatter: float = 0.0
    ) -> PartLevels:
        """Describe the sum of the rows with some `weights`, as `_sum` takes them."""
        sound, empty = self._radiation(weights, scatter), np.zeros(0)
        scale, sine = (
            self.passing.scene.ref_distance**-2.0,
            np.sin(np.radians(self.steer.max_angle)),
        )
        bins = [sound.between(low, high, scale) for low, high in pairwise(DIRECTIVITY_EDGES)]
        return PartLevels(
            name=name,
            rectangles=np.zeros((0, 4)),
            level=self._levels(sound.around_broadside(sine, scale)),
            sound_power=self._sound_power(sound),
            exposure=self._levels(self._sum(self._exposure(receiver)[:, :, 0], weights, scatter)),
            directivity=self._levels(np.stack(bins, axis=-1)),
            heard=np.degrees(KNOTS[[0, -1]]),
            frequencies=empty,
            spectrum=empty,
            sound=empty.astype(np.float32),
        )

    def _radiation(self, weights: Floats, scatter: float = 0.0) -> Radiation:
        """Return the directivity of the rows' sum, with `weights` as `_sum` takes them."""
        table = self._sum(self._directivity, weights, scatter)[:, None]
        heard = np.broadcast_to(np.abs(ANGLES) < np.degrees(KNOTS[-1]), table.shape[1:])
        return Radiation(np.zeros(0), table, heard, np.zeros((1, 0)))

    def _sound_power(self, sound: Radiation, divisor: float = 1.0) -> Levels:
        watts = sound.sound_power(self.passing.scene.c)
        return self._levels(weigh(watts, np.array(1 / POWER_REFERENCE / divisor)))

    def _levels(self, estimate: Floats) -> Levels:
        return Levels.of(estimate, self.bands, _ALIKE)

    @cached_property
    def _rows(self) -> Floats:
        """The weights that pick each row, shape (rows, rows, 1)."""
        return np.eye(2 + len(self.train.others))[..., None]

    @cached_property
    def listed(self) -> list[tuple[FoundSource, Floats, float]]:
        """The track, each axle's wheels and the other sources, loudest first.

        Each comes with the arguments of `_sum`.
        """
        train, geometry = self.train, self.passing.geometry
        wheels = np.array([each.of_groups()[1::2].sum(axis=0) + 1e-300 for each in self.sounds]).T
        track = np.array([train.axles[[0, -1]].mean(), geometry.rail_height, geometry.distance])
        # Each entry stands on the near side, and holds the far one too.
        errors = np.array([_AXLE_ERROR, _TRACK_DEPTH, geometry.rails_apart])
        entries = [("track", track, errors, self._rows[0], 0.0)]
        for x, fraction in zip(train.axles, wheels / wheels.sum(axis=0), strict=True):
            stretch = np.nan_to_num(train.speed_uncertainty / self._velocity) * (x - track[0])
            errors = np.array(
                [np.hypot(_AXLE_ERROR, stretch), geometry.wheel_diameter / 2, geometry.rails_apart]
            )
            hub = np.array([x, geometry.hub_height, geometry.distance])
            entries.append(("wheels", hub, errors, self._rows[1] * fraction, _OF_AN_AXLE))
        entries += [
            ("monopole", point, _OTHER_ERRORS, row, 0.0)
            for point, row in zip(train.others, self._rows[2:], strict=True)
        ]
        listed, sine = [], np.sin(np.radians(self.steer.max_angle))
        for kind, position, errors, weights, scatter in entries:
            estimate = self._radiation(weights, scatter).around_broadside(
                sine, self.passing.scene.ref_distance**-2.0
            )
            own, flat = self._levels(estimate), Levels.of(estimate, 0 * self.bands + 1000, _ALIKE)
            source = FoundSource(
                position=position,
                bands=self.bands,
                band_levels=own.levels,
                band_uncertainties=own.uncertainties,
                level=float(flat.total_a),
                uncertainty=float(flat.uncertainty_a),
                level_a=float(own.total_a),
                uncertainty_a=float(own.uncertainty_a),
                is_upper_bound=own.is_upper_bound,
                extent=np.array([np.ptp(self.buffers) * (kind == "track"), 0, 0]),
                position_uncertainty=errors,
                kind=kind,
            )
            share = (weights[:, 0] @ np.transpose([each.shares for each in self.sounds])).max()
            if kind != "monopole" or share > _UNFOUND or not own.is_upper_bound.all():
                listed.append((source, weights, scatter))
        return sorted(listed, key=lambda each: -each[0].level_a)

    def breakdown(
        self,
        receiver: Floats,
        table: Mapping[str, Floats] | None = None,
        has_sounds: bool = False,
        reference: ac.SamplesGenerator | None = None,
        measured: Record | None = None,
    ) -> Breakdown:
        """Divide the sound at a `receiver` (3, 1).

        `table` has the rectangles (n, 4) of parts that hold other sources. The parts' sum is set
        beside a `reference` microphone at the receiver, or else beside the `measured` record.
        """
        parts = [
            self._part(name, row, receiver)
            for name, row in zip(ROLLING_PARTS, self._rows, strict=False)
        ]
        members = list(self._rows[:2, :, 0] > 0)
        is_left = np.ones(len(self.train.others), dtype=bool)
        for name, rectangles in (table or {}).items():
            is_inside = holds(rectangles, self.train.others.T).any(axis=0) & is_left
            is_left &= ~is_inside
            part = self._part(name, np.r_[0, 0, is_inside][:, None], receiver)
            parts.append(replace(part, rectangles=rectangles))
            members.append(np.r_[False, False, is_inside])
        parts.append(self._part(OTHER, np.r_[0, 0, is_left][:, None], receiver))
        sources = []
        for rank, (source, weights, scatter) in enumerate(self.listed[:_MOST_DETAILS], 1):
            sources.append(self._part(f"Source {rank}", weights, receiver, scatter))
            if has_sounds and rank <= _MOST_SOUNDS and source.kind != "track":
                sources[-1] = replace(
                    sources[-1], sound=self.signal(source.position).astype(np.float32)
                )
        places = sample_of(self.steer.mics.pos) if reference is None else receiver
        record = measured or self.passing.record
        spans = self._spans(places)
        edges = np.array([each.edges for each in self.sounds])
        total = self._exposure(places)[:, :, 1:].sum(axis=1).swapaxes(0, 1)
        closure = Closure.of(
            total, measured_at(record, reference, edges, spans), self.bands, spans[1]
        )
        times = self.train.passing_times(self.passing.scene.mic_x.mean())
        emission = TrainEmission.of(
            *(self.steer, self.sounds, self.passing.geometry, self.train.others),
            members=np.array([*members, np.r_[False, False, is_left]]),
            speeds=np.abs(velocity_of(self.train.motion, times)),
            unfound=_UNFOUND,
            alike=_ALIKE,
        )
        return Breakdown(
            tuple(parts), tuple(sources), receiver[:, 0], closure, 0.0, record.sample_freq, emission
        )

    def rolling_noise(self, receiver: Floats) -> RollingNoise:
        """Describe the axles, the rail's wave and the pass-by level at a `receiver` (3, 1)."""
        train, geometry, span = self.train, self.passing.geometry, self._spans(receiver)[1]
        during = weigh(self._exposure(receiver)[:, :, 2], 1 / np.ptp(span, keepdims=True))
        track, wheels = (
            RollingPart(
                self._sound_power(self._radiation(row), len(train.axles)),
                self._sound_power(self._radiation(row), np.ptp(self.buffers)),
                self._levels(self._sum(during, row)),
            )
            for row in self._rows[:2]
        )
        powers = self._directivity[0, :2, :, len(ANGLES) // 4 : -len(ANGLES) // 4].sum(axis=(0, 2))
        of_axles = np.array(
            [
                each.of_groups().sum(axis=0) / max(each.shares[:2].sum(), 1e-30)
                for each in self.sounds
            ]
        )
        levels = level(powers * a_weighting(self.bands) @ of_axles)
        decay, speed = np.transpose([each.wave for each in self.sounds], (1, 2, 0))
        rate = self.passing.record.sample_freq
        return RollingNoise(
            axles=train.axles,
            axle_levels=levels - np.median(levels),
            findings=find_faults(train, geometry, self._fitted, self._swings, self.signal, rate),
            decay_rate=decay[0],
            wave_speed=speed[0],
            decay_rate_interval=decay[1:],
            wave_speed_interval=speed[1:],
            track=track,
            wheels=wheels,
            # What the fit gives one row too much, it takes from another.
            pass_by_level=self._levels(during.sum(axis=1) * [[1], [1], [1], [0]]),
            pass_by_time=span,
            buffers=self.buffers,
            rail_height=geometry.rail_height,
            wheel_diameter=geometry.wheel_diameter,
        )

    def maps(self, x: Floats, y: Floats) -> Floats:
        """Put each source's Pa² on its nearest grid point, and the track's along the rail.

        Returns the shape (bands, x, y).
        """
        maps, step = (
            np.zeros((len(self.bands), len(x), len(y))),
            np.ptp(x) / max(len(x) - 1, 1) or 1.0,
        )
        sine = np.sin(np.radians(self.steer.max_angle))
        for source, weights, _ in self.listed:
            power = self._radiation(weights).around_broadside(
                sine, self.passing.scene.ref_distance**-2.0
            )[0]
            row, column = np.abs(y - source.position[1]), np.abs(x - source.position[0])
            if source.kind == "track":
                along = [
                    each.along_track(x - self.train.axles[:, None], step) for each in self.sounds
                ]
            else:
                along = [(column == column.min()) & (column <= step)]
            maps[:, :, row.argmin()] += power[:, None] * along * (row.min() <= step or len(y) == 1)
        return maps
