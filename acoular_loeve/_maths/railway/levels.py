"""From the fit of one band to the sound of the track, the wheels and each other source.

These are the *rows* of the arrays here: the track, the wheels, and then the other sources. Each row
has a share s of the energy that the array measured in the band. The model expects tr R of a row,
and the record gives Re zᴴRΣ⁻¹z. The two agree if the model is right, so s is their mean, and their
difference counts as an error.

At a receiver, the exposure of a whole pass at the speed v is, by Parseval's theorem,

    E = (1/v) Σ_kinds S Σ_axles g ∫ d |W(k_x) Q(k₂)|² dk_x / 2π

and the directivity at 1 m is D(θ) = Σ_kinds S Σ_axles g d |W(k sin θ)|².
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from acoular_loeve._base.levels import NINETY
from acoular_loeve._base.typing import Floats, Ints
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve._maths.model.scene import Scene
from acoular_loeve._maths.numerics.phasors import squared
from acoular_loeve._maths.parts.exposure import measured_exposure
from acoular_loeve._maths.parts.radiation import ANGLES

from .fit import GROUP, KNOTS, LIMITS, BandFit, BandModel, Train
from .frames import Nodes, velocity_of
from .radiators import DECIBELS, KINDS, NUM_WAVE_KINDS, Fields, TrackGeometry, pattern

#: The errors that F gives are multiplied by this. It knows only the noise, and no misfit.
_OVER_FISHER = 3.0
#: A wheel and its rail share one force, so their sounds interfere. That gives a row with the share
#: s this standard error times √(s (1 − s)).
_INTERFERENCE = 0.14
#: Any row may take this share from the others where the array resolves it, and at most the second.
#: In between, the error grows as the beam becomes taller than the third number of metres.
_LEAST_LEAK, _MOST_LEAK, _TALL_BEAM = 0.025, 0.15, 1.2
#: To that comes this fraction of ε, the sound that the model's errors scatter.
_OF_THE_MISFIT = 0.15
#: The relative standard error of a level that comes from the ballast, and from the way to the
#: receiver.
_SCALE_ERROR = 0.17
#: Below this frequency in Hz the rail moves with its sleepers, and carries no wave of its own.
_LOWEST_WAVE = 450.0
#: The vertical wave is reported if it has this fraction of the track's sound, and if the 90 %
#: interval of its decay rate stays within the second factor.
_LEAST_WAVE, _WIDEST_FACTOR = 0.2, 2.5
#: The standard errors of the logarithms of decay rate and wave speed where all else is sure, and
#: what a wave adds that fades within one beam.
_WAVE_ERRORS, _OF_A_SHORT_WAVE = np.array([0.15, 0.04]), np.array([0.45, 0.15])
#: The number of frequencies in a band at which a receiver's sound is computed. An array's mean has
#: no fringes, and takes half as many.
_FREQUENCIES = 4
#: The number of points of each kind on each side, which is the same for every geometry.
_POINTS = np.tile([len(TrackGeometry(0, 0, 0, 1).points(k)[0]) for k in range(len(KINDS))], 2)


class VerticalWave(NamedTuple):
    """The rail's vertical wave in one band. Each field is the value and its 90 % interval."""

    #: In dB/m and m/s, shape (3,); NaN where the record does not determine them.
    decay_rate: Floats
    speed: Floats


@dataclass(frozen=True)
class BandSound:
    """What a train radiates in one band."""

    edges: Floats
    #: The fitted model, with each row's powers in Pa² at 1 m as if it had the share 1.
    model: BandModel
    #: s and its standard error, shape (rows,).
    shares: Floats
    errors: Floats
    #: The time-bandwidth product of the pass.
    product: float
    wave: VerticalWave

    @classmethod
    def of(cls, fit: BandFit, record: Record) -> "BandSound":
        """Scale a finished fit to the energy in the record."""
        model, frames = fit.model, fit.frames
        expected, observed, seconds, signal = fit.energies()
        rows = np.append(GROUP % 2, 2 + np.arange(len(model.others)))
        guesses = np.array([np.bincount(rows, each).clip(0) for each in (expected, observed)])
        guesses /= guesses.sum(axis=1, keepdims=True) + 1e-300
        shares = guesses.mean(axis=0)

        hop = frames.hop
        span = frames.times[None, [0, -1]] + [-hop / 2, hop / 2] - record.start
        energy = measured_exposure(record.samples, record.sample_freq, frames.edges[None], span)
        scale = (
            energy.item() * np.clip(signal, 0.01, 1) / np.bincount(rows, seconds * hop).clip(1e-300)
        )
        scaled = replace(
            model,
            powers=model.powers[:-2] * scale[GROUP % 2],
            others=model.others * scale[2:, None],
        )

        # No kind has more than all the sound, which bounds the errors of those that look alike.
        per_power = expected[: len(GROUP)] / model.powers[:-2] / expected.sum()
        covariance = np.linalg.inv(
            fit.fisher + np.diag(np.r_[(per_power / 0.3) ** 2, 0, 0, np.ones(4)])
        )
        covariance *= _OVER_FISHER**2
        to_wheels = per_power * (GROUP % 2 - shares[1])
        unresolved = to_wheels @ covariance[: len(GROUP), : len(GROUP)] @ to_wheels
        centre = np.sqrt(frames.edges.prod())
        beam = frames.beam
        leak = min(_LEAST_LEAK * np.hypot(1, beam[1] / _TALL_BEAM), _MOST_LEAK)
        leak = np.hypot(leak, _OF_THE_MISFIT * model.powers[-1])
        above = np.r_[0, 0, (fit.train.others[:, 1] - fit.geometry.hub_height) / beam[1]]
        variance = (leak * (0.15 + 0.85 * np.exp(-(above**2)))) ** 2 + (
            np.ptp(guesses, axis=0) / 2
        ) ** 2
        variance += _INTERFERENCE**2 * shares * (1 - shares) * (above < 1) + unresolved * (
            np.arange(len(shares)) < 2
        )
        # Where noise fills the band, any of it could have been given to a row.
        variance += (leak * (1 / np.clip(signal, 0.01, 1) - 1)) ** 2
        of_kinds = expected[: len(GROUP)].reshape(2, -1).sum(axis=0)
        is_heard = of_kinds[[0, 2]].sum() > _LEAST_WAVE * of_kinds[GROUP[: len(KINDS)] == 0].sum()
        wave = _vertical_wave(model, centre, covariance.diagonal()[[-4, -2]], beam[0], is_heard)
        return cls(
            frames.edges,
            scaled,
            shares,
            np.sqrt(variance),
            np.ptp(frames.edges) * np.ptp(span) / 2,
            wave,
        )

    def estimate(self, whole: Floats) -> Floats:
        """Turn what each row would give with the share 1, (rows, ...), into an estimate (4, ...).

        See `_maths.parts.radiation` for its four entries.
        """
        power = (whole.T * self.shares).T
        return np.array(
            [
                power,
                power**2 / self.product,
                NINETY * _SCALE_ERROR * power,
                (whole.T * self.errors).T,
            ]
        )

    def of_groups(self) -> Floats:
        """Return the fraction of the band's sound in each group of each axle, shape (4, axles)."""
        powers = np.bincount(GROUP, self.model.powers)[:, None] * self.model.gains
        powers = powers.reshape(2, 2, -1)
        return (powers * self.shares[:2, None] / powers.sum(axis=(0, 2))[:, None]).reshape(4, -1)

    def along_track(self, offsets: Floats, step: float) -> Floats:
        """Return the fraction of the track's sound in cells that are `step` m long; (cells,).

        `offsets` (axles, cells) are their distances in m from each contact.
        """
        rates = np.tile(np.append(self.model.waves.decay_rates[[0, 1, 0]], 1e3), 2)
        powers = self.model.powers[GROUP % 2 == 0, None] * self.model.gains[GROUP[GROUP % 2 == 0]]
        ends = offsets + np.array([-0.5, 0.5])[:, None, None] * step
        running = np.sign(ends) * (1 - 10 ** (-np.multiply.outer(rates, np.abs(ends)) / 10)) / 2
        return np.einsum("ka,kac->c", powers / powers.sum(), running[:, 1] - running[:, 0])

    def directivity(self, c: float, direction: int) -> Floats:
        """Return D in Pa² for the share 1, at `ANGLES` from broadside; shape (rows, angles)."""
        patterns = self._patterns_by_angle(c, direction)
        rolling = (
            (np.arange(2)[:, None] == GROUP % 2) * self.model.gains.sum(axis=1)[GROUP] @ patterns
        )
        return np.vstack([rolling, np.outer(self.model.others.sum(axis=1), np.ones(len(ANGLES)))])

    def point_directivities(self, c: float, weights: Floats) -> Floats:
        """Return `directivity` for each of the `radiator_positions`, shape (points, angles).

        The axles and then the other sources count with their `weights`.
        """
        axles, others = np.split(weights, [self.model.gains.shape[1]])
        kinds = self._patterns_by_angle(c, 1) * (self.model.gains @ axles)[GROUP, None]
        rest = np.outer(self.model.others.sum(axis=1) * others, np.ones(len(ANGLES)))
        return np.vstack([np.repeat(kinds / _POINTS[:, None], _POINTS, axis=0), rest])

    def with_decay_rates(self, rates: Floats) -> "BandSound":
        """Return the sound with other decay `rates` (2,) in dB/m of the vertical and lateral wave.

        The rail's amplitude at the contact stays. A wave then radiates in proportion to its length
        1/β + 1/κ, by which `pattern` has been normalised. The sleepers follow the vertical wave.
        """
        waves = self.model.waves
        near_field = 1 / waves.wavenumbers(np.sqrt(self.edges.prod()))
        vertical, lateral = (DECIBELS / rates + near_field) / (
            DECIBELS / waves.decay_rates + near_field
        )
        factors = np.ones(len(KINDS))
        factors[:NUM_WAVE_KINDS] = vertical, lateral, vertical
        powers = self.model.powers * np.tile(factors, 2)
        model = replace(self.model, powers=powers, waves=waves._replace(decay_rates=rates))
        return replace(self, model=model)

    def _patterns_by_angle(self, c: float, direction: int) -> Floats:
        """Average `_patterns` over each step of `ANGLES`, since a rail's beam can be narrower."""
        fine = np.add.outer(ANGLES, np.linspace(-0.45, 0.45, 10))
        sines = direction * np.sin(np.radians(fine)).ravel()
        patterns = self._patterns(np.sqrt(self.edges.prod()), sines, c)
        return patterns.reshape(len(GROUP), *fine.shape).mean(axis=2)

    def _patterns(self, f: float, sines: Floats, c: float) -> Floats:
        """Return S d |W|² for each side and kind, at some k_x/k; shape (sides × kinds, sines)."""
        kx, model = 2 * np.pi * f / c * sines, self.model
        patterns = [squared(pattern(kind, f, kx, c, model.waves)) for kind in range(len(KINDS))]
        directivity = np.interp(-np.arcsin(sines), KNOTS, model.directivity)
        return (
            model.powers[:, None] * np.tile(patterns, (2, 1)) * directivity ** (GROUP[:, None] % 2)
        )

    def exposures(
        self, scene: Scene, geometry: TrackGeometry, train: Train, spans: Floats
    ) -> Floats:
        """Return E in Pa² s for the share 1, as a mean over the microphones of a `scene`.

        The shape is (rows, 1 + spans): first the whole pass, then each of the `spans` (n, 2) in s.
        """
        distance = scene.distance.mean()
        nodes = Nodes(scene.mic_x.mean(), distance, distance / 20, scene.c)
        x = np.append(train.axles, train.others[:, 0])
        speeds = np.abs(velocity_of(train.motion, train.passing_times(nodes.middle)))
        # For each kind and other source, the weight of each axle and other source.
        weights = np.zeros((len(GROUP) + len(train.others), len(x)))
        weights[: len(GROUP), : len(train.axles)] = self.model.gains[GROUP]
        weights[len(GROUP) :, len(train.axles) :] = np.diag(self.model.others.sum(axis=1))
        by_node, whole = np.zeros((len(weights), len(nodes.places))), np.zeros(len(weights))
        count = _FREQUENCIES // 2 if len(scene.mic_x) > 2 * _FREQUENCIES else _FREQUENCIES
        for f in np.geomspace(self.edges[0], self.edges[1], 2 * count + 1)[1::2]:
            fields = Fields(scene, geometry, f, lambda _: nodes.places)
            rows = [
                (geometry.points(kind)[1], z) for z in geometry.depths for kind in range(len(KINDS))
            ]
            rows += [(point[1:2], point[2]) for point in train.others]
            spectra = np.array([squared(fields.spectra(*row)).mean(axis=(0, 2)) for row in rows])
            spectra[: len(GROUP)] *= self._patterns(f, fields.sines, scene.c)
            whole += spectra.sum(axis=1) * (fields.kx[1] - fields.kx[0]) / 2 / np.pi / count
            vectors = [
                fields.of_kind(kind, side, self.model.waves)
                for side, kind in np.ndindex(2, len(KINDS))
            ]
            vectors += [
                fields.of_points(*row, np.ones((1, 1), dtype=complex)) for row in rows[len(GROUP) :]
            ]
            by_node += [squared(each).mean(axis=2).sum(axis=1) / count for each in vectors]
        directivity = np.interp(nodes.angles, KNOTS, self.model.directivity)
        by_node[: len(GROUP)] *= self.model.powers[:, None] * directivity ** (GROUP[:, None] % 2)
        columns = [whole * (weights @ (1 / speeds))]
        for first, last in spans:
            count = int((last - first) * speeds.max() / nodes.step) + 2
            along, doppler = nodes.seen(
                train.motion, x, first + np.arange(0.5, count) / count * (last - first)
            )
            seconds = (
                np.einsum("tpj,tp->pj", nodes.shares(along, 0), doppler) * (last - first) / count
            )
            columns.append((weights @ seconds * by_node).sum(axis=1))
        owners = np.append(GROUP % 2, 2 + np.arange(len(train.others)))
        return np.transpose([np.bincount(owners, column) for column in columns])


def radiator_positions(geometry: TrackGeometry, others: Floats) -> tuple[Floats, Ints]:
    """List the points of each side and kind at x = 0, and then the `others` (n, 3).

    Returns their positions in m, shape (3, points), and the row of each.
    """
    heights = [geometry.points(kind)[1] for kind in range(len(KINDS))]
    rolling = [(0, y, z) for z in geometry.depths for y in np.concatenate(heights)]
    rows = np.append(np.repeat(GROUP % 2, _POINTS), 2 + np.arange(len(others)))
    return np.vstack([rolling, others]).T, rows


def _vertical_wave(
    model: BandModel, f: float, variances: Floats, beam: float, is_heard: bool
) -> VerticalWave:
    """Judge the vertical wave. `variances` are those of F, and `beam` is a beam's width in m."""
    waves, wavenumbers = model.waves, model.waves.wavenumbers(f)
    values = np.array([waves.decay_rates[0], 2 * np.pi * f / wavenumbers[0]])
    in_beams = beam * values[0] / DECIBELS
    factors = np.exp(
        NINETY * np.sqrt(variances + _WAVE_ERRORS**2 + (_OF_A_SHORT_WAVE * in_beams) ** 2)
    )
    is_free = (np.abs(LIMITS - np.log(np.ravel(waves)))[:, ::2] > 0.01).all()
    is_sure = is_heard and is_free and f > _LOWEST_WAVE and factors[0] < _WIDEST_FACTOR
    intervals = values[:, None] * factors[:, None] ** np.array([0, -1, 1])
    return VerticalWave(*intervals * (1 if is_sure and wavenumbers[0] < wavenumbers[1] else np.nan))
