"""The most likely powers of a train's radiators in one band.

The microphones' spectra z in a frame are Gaussian with the covariance

    Σ(t) = Σ_kinds S Σ_axles g Σ_j d_j u_j(t) K_j + other sources + (σ² + ε P(t)) I

S is the power of a kind of radiator on one side, and is the same for all axles. g is an axle's own
factor, one for each *group*: the track and the wheel on the near and on the far side. d is the
wheels' directivity along the track. σ² is noise, and ε is the fraction of the mean power P that the
errors of the channels and of the model scatter. See `frames` for u and K.

With y = Σ⁻¹z, a term R of Σ has the *observed* and the *expected* response N = Σ_t yᴴRy and
D = Σ_t tr(Σ⁻¹R), and N − D is the gradient of log L by the logarithm of its power. S, σ², ε and the
rail's waves take steps of Fisher scoring. g and d are multiplied by N/D.

Hermitian matrices are stored as the real vectors of Re K + Im K, whose dot product is tr(K₁K₂).
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from acoular_loeve._base.typing import Bools, Complexes, Floats
from acoular_loeve._maths.model.scene import Scene

from .frames import BandFrames, Motion, velocity_of
from .radiators import KINDS, NUM_TRACK_KINDS, NUM_WAVE_KINDS, Fields, TrackGeometry, Waves, pattern

#: For each power S, side after side: its group. Even groups are the track, odd ones the wheels.
GROUP = (2 * np.arange(2)[:, None] + (np.arange(len(KINDS)) >= NUM_TRACK_KINDS)).ravel()
#: The angles in rad between which the wheels' directivity is linear.
KNOTS = np.radians([-65, -42, -25, -12, 0, 12, 25, 42, 65])
#: g and d stay near 1 until they rest on more than this many independent observations.
_PRIOR_COUNT = 0.3
#: Where a beam is taller than this many wheels, a wheel and its rail have one g, as they have one
#: force, and d is 1. With its own, the wheel would take up whatever the model of the track lacks.
_RESOLVED = 1.5
#: The Fisher matrix is taken from so many frames. The gradient, and so the result, is from all.
_FISHER_FRAMES = 32
#: The limits of the decay rates in dB/m and of the waves' stretches.
LIMITS = np.log([[0.1, 0.1, 0.6, 0.6], [25, 25, 1.8, 1.8]])
#: The greatest step of their logarithms, and the step for their derivatives.
_LONGEST_STEP, _PROBE = np.array([0.9, 0.9, 0.12, 0.12]), np.array([0.01, 1e-4])
#: One step lowers a power to no less than this fraction. From zero, the next would overshoot.
_STEEPEST_FALL = 0.05
#: The step in m for the derivative by an axle's x.
_NUDGE = 0.005
#: ε is at least this.
_LEAST_MISFIT = 0.01
#: A source that is no wheel radiates from these x in m around its middle.
SPREAD = np.array([-0.3, 0, 0.3])


@dataclass(frozen=True)
class Train:
    """Where the sources are."""

    motion: Motion
    #: A time in s at which it passes the array.
    time: float
    #: The axles' x on the train, and the positions (n, 3) of the other sources; in m.
    axles: Floats
    others: Floats
    #: What is not to be changed.
    has_given_motion: bool = False
    has_given_axles: bool = False
    #: The half widths of 90 % intervals in m/s and m/s²; NaN if given, and for a steady speed.
    speed_uncertainty: float = np.nan
    acceleration_uncertainty: float = np.nan

    def passing_times(self, x: float) -> Floats:
        """Return the times in s at which the axles and then the other sources pass `x`."""
        times = np.array(self.time)
        for _ in range(6):  # Newton's method
            away = self.motion(times) + np.append(self.axles, self.others[:, 0]) - x
            times = times - away / velocity_of(self.motion, times)
        return times

    def following(self, motion: Motion, x: float) -> "Train":
        """Return the train with another `motion`, in which each source passes `x` when it did."""
        axles, others = np.split(x - motion(self.passing_times(x)), [len(self.axles)])
        others = np.column_stack([others, self.others[:, 1:]])
        return replace(self, motion=motion, axles=axles, others=others)


@dataclass(frozen=True)
class BandModel:
    """The parameters of Σ in one band."""

    #: S for each side and kind, then σ² and ε.
    powers: Floats
    waves: Waves
    #: g, shape (4, axles), and d at the `KNOTS`.
    gains: Floats
    directivity: Floats
    #: The powers of the other sources' points, shape (others, 3).
    others: Floats


class Shifts(NamedTuple):
    """What a band says of each axle's path. The shape is (2, axles).

    The first row is for a shift along x in m, and the second for a relative change of its speed.
    """

    #: The gradient of log L, and its curvature.
    gradient: Floats
    curvature: Floats


def packed(left: Complexes, right: Complexes | None = None) -> Floats:
    """Return Σ a bᴴ for vectors (n, count, mics) as real vectors (n, mics²). By default b = a."""
    right = left if right is None else right
    first = np.concatenate([left.real, left.imag], axis=1).swapaxes(1, 2)
    second = np.concatenate([right.real - right.imag, right.real + right.imag], axis=1)
    return (first @ second).reshape(len(left), -1)


def _unpacked(vectors: Floats) -> Complexes:
    """Return the Hermitian matrices (..., mics, mics) of real `vectors` (..., mics²)."""
    size = round(vectors.shape[-1] ** 0.5)
    half = vectors.reshape(*vectors.shape[:-1], size, size) / 2
    out = np.empty(half.shape, dtype=np.complex64)
    np.add(half, half.swapaxes(-1, -2), out=out.real)
    np.subtract(half, half.swapaxes(-1, -2), out=out.imag)
    return out


def _inverses(matrices: Complexes) -> Complexes:
    """Invert positive definite matrices (n, mics, mics)."""
    roots = np.empty_like(matrices)
    for matrix, root in zip(matrices, roots, strict=True):
        factor, _ = linalg.lapack.cpotrf(matrix.T, lower=True, overwrite_a=True)
        root[:] = linalg.lapack.ctrtri(factor, lower=True, overwrite_c=True)[0].T
    return roots @ roots.conj().swapaxes(1, 2)


class BandFit:
    """Fits a `BandModel` to the `frames` of one band. `scene` has the near rail as its one row."""

    # What the last `step` found, at the parameters from which it started.
    #: The Fisher matrix of the powers and of the waves' logarithms.
    fisher: Floats
    #: y, shape (bins, frames, mics).
    whitened: Complexes
    #: N and D of each axle's groups in each frame (2, 4, frames, axles), their sums over the frames
    #: (2, 4, axles), and those of the other sources' points (2, others, 3).
    histories: Floats
    responses: Floats
    other_responses: Floats
    shifts: Shifts

    def __init__(
        self, frames: BandFrames, scene: Scene, geometry: TrackGeometry, train: Train
    ) -> None:
        self.frames, self.scene, self.geometry = frames, scene, geometry
        self._coherence = frames.coherence(scene)
        places = partial(
            frames.nodes.places_at, velocity=velocity_of(train.motion, frames.times).mean()
        )
        self._fields = [Fields(scene, geometry, f, places) for f in frames.freqs]
        self.hats = np.array(
            [np.interp(frames.nodes.angles, KNOTS, row) for row in np.eye(len(KNOTS))]
        )
        waves, mics = Waves(np.array([2.0, 1.0]), np.ones(2)), len(scene.mic_x)
        #: K, shape (bins, sides × kinds, nodes, mics²).
        self._tables = np.empty((len(frames.freqs), len(GROUP), *self._coherence.shape), np.float32)
        for fields, tables in zip(self._fields, self._tables, strict=True):
            for i, (side, kind) in enumerate(np.ndindex(2, len(KINDS))):
                if kind >= NUM_WAVE_KINDS:
                    tables[i] = packed(fields.of_kind(kind, side, waves)) * self._coherence
            fields.keep_only(np.concatenate([geometry.points(kind)[1] for kind in (0, 2)]))
        #: The vectors a of the other sources' rows, each of the shape (bins, nodes, 1, mics).
        self._rows: dict[tuple[float, float], Complexes] = {}
        self._identity = np.eye(mics, dtype=np.float32).ravel()
        self.train = train
        powers = np.append(np.ones(len(GROUP)), [0.02, 0.1])
        self.model = BandModel(powers, waves, np.ones((4, 0)), np.ones(len(KNOTS)), np.ones((0, 3)))
        #: a of the kinds with a wave, and its two slopes; (bins, sides, kinds, nodes, 3, mics).
        self._wave_vectors = np.empty(
            (len(frames.freqs), 2, NUM_WAVE_KINDS, len(self._coherence), 3, mics), np.complex64
        )
        self._set_waves()
        self.place(train)
        heard = np.einsum("taj,cj->c", self.shares, self._tables[0] @ self._identity)
        powers[:-2] = len(frames.times) * mics / heard.mean() / len(GROUP)

    def place(self, train: Train, axles: Bools | slice = slice(None)) -> None:
        """Move the sources. Only some `axles` stay, and new other sources come last."""
        model, frames = self.model, self.frames
        gains, powers = model.gains[:, axles], model.others
        gains = np.hstack([gains, np.ones((4, len(train.axles) - gains.shape[1]))])
        new = np.full((len(train.others) - len(powers), 3), 0.02 * frames.nodes.distance**2)
        self.train, self.model = train, replace(model, gains=gains, others=np.vstack([powers, new]))
        #: u of the axles (frames, axles, nodes), and of the others (frames, others, 3, nodes).
        self.shares = frames.shares(train.motion, train.axles)
        spread = frames.shares(train.motion, np.add.outer(train.others[:, 0], SPREAD).ravel())
        self.other_shares = spread.reshape(
            len(spread), len(train.others), len(SPREAD), spread.shape[2]
        )
        for _, y, z in train.others.tolist():
            if (y, z) not in self._rows:
                ones = np.ones((1, 1), dtype=complex)
                self._rows[y, z] = np.array(
                    [f.of_points(np.array([y]), z, ones) for f in self._fields]
                )

    def weights(self) -> tuple[Floats, Floats]:
        """Return Σ g u for each group (4, frames, nodes), and each power's d (powers, nodes)."""
        model = self.model
        directivity = np.where(GROUP[:, None] % 2, model.directivity @ self.hats, 1)
        summed = np.einsum("ga,taj->gtj", model.gains.astype(np.float32), self.shares)
        return summed, directivity.astype(np.float32)

    def terms(self, index: int) -> tuple[Floats, Floats]:
        """Return the factors of Σ without noise in one bin, for the groups and the other sources.

        They have the shapes (4 + others, frames, nodes) and (4 + others, nodes, mics²).
        """
        summed, directivity = self.weights()
        mixing = (np.arange(4)[:, None] == GROUP) * self.model.powers[:-2]
        tables = self._tables[index]
        grouped = (mixing.astype(np.float32) @ tables.reshape(len(GROUP), -1)).reshape(
            4, *tables.shape[1:]
        )
        grouped[1::2] *= directivity[-1][:, None]
        of_others = [
            packed(self._rows[y, z][index]) * self._coherence
            for _, y, z in self.train.others.tolist()
        ]
        weights = np.einsum("op,topj->otj", self.model.others.astype(np.float32), self.other_shares)
        return np.concatenate([summed, weights]), np.concatenate(
            [grouped, *(t[None] for t in of_others)]
        )

    def solve(self, index: int) -> tuple[Floats, Floats, Floats, Complexes, Complexes]:
        """Evaluate one bin. Returns its `terms`, P (frames,), Σ⁻¹ and y (frames, mics)."""
        weights, tables = self.terms(index)
        z, (noise, misfit) = self.frames.spectra[index], self.model.powers[-2:]
        covariance = np.hstack(list(weights)) @ tables.reshape(-1, tables.shape[2])
        power = covariance @ self._identity / z.shape[1]
        covariance[:, :: z.shape[1] + 1] += (noise + misfit * power)[:, None]
        inverse = _inverses(_unpacked(covariance))
        y = (inverse @ z[..., None])[..., 0]
        return weights, tables, power, inverse, y

    def step(self) -> None:
        """Improve all parameters once."""
        model, frames, count = self.model, self.frames, len(self.frames.freqs)
        summed, directivity = self.weights()
        along = frames.nodes.seen(self.train.motion, self.train.axles, frames.times)[0]
        slopes = (
            frames.shares(self.train.motion, self.train.axles + _NUDGE) - self.shares
        ) / _NUDGE
        levers = np.array([np.ones_like(along), along])
        moved = np.einsum("ga,sta,taj->stgj", model.gains, levers, slopes, optimize=True).astype(
            np.float32
        )
        size = len(model.powers) + 4
        gradient, fisher = np.zeros(size), np.zeros((size + 2, size + 2))
        images = np.zeros((2, 4 + len(model.others), *summed.shape[1:]))
        self.whitened = np.empty_like(frames.spectra)
        stride = max(round(len(frames.times) * count / _FISHER_FRAMES), count)
        for index in range(count):
            _, tables, power, inverse, self.whitened[index] = self.solve(index)
            observed = packed(self.whitened[index][:, None])
            expected = (inverse.real + inverse.imag).reshape(observed.shape)
            both = np.vstack([observed, expected]) @ tables.reshape(-1, tables.shape[2]).T
            images += both.reshape(2, len(power), len(tables), -1).swapaxes(1, 2)
            excess = observed - expected
            by_node = summed.swapaxes(1, 2) @ excess
            of_waves = self._wave_slopes(index)
            of_kinds = [
                np.einsum("jm,jm->j", by_node[g], table) @ d
                for g, table, d in zip(GROUP, self._tables[index], directivity, strict=True)
            ]
            of_noise = excess @ self._identity @ np.array([np.ones_like(power), power]).T
            gradient += np.r_[of_kinds, of_noise, of_waves.reshape(4, -1) @ by_node[::2].ravel()]
            some = slice((2 * index + 1) * stride // (2 * count), None, stride)
            terms = np.concatenate(
                [
                    (summed[GROUP, some] * directivity[:, None]) @ self._tables[index],
                    np.multiply.outer([np.ones_like(power[some]), power[some]], self._identity),
                    (summed[::2, some] @ of_waves).sum(axis=1),
                    moved[:, some].reshape(2, len(power[some]), -1)
                    @ tables[:4].reshape(-1, tables.shape[2]),
                ]
            )
            products = inverse[some] @ _unpacked(terms)
            flat = products.reshape(len(terms), -1), products.swapaxes(2, 3).reshape(len(terms), -1)
            fisher += stride * (flat[0] @ flat[1].T).real
        self.fisher = (fisher + fisher.T)[:size, :size] / 2
        self.histories = (
            np.einsum("rgtj,taj->rgta", images[:, :4], self.shares) * model.gains[:, None]
        )
        self.responses = self.histories.sum(axis=2)
        self.other_responses = (
            np.einsum("rotj,topj->rop", images[:, 4:], self.other_shares) * model.others
        )
        pulls = np.einsum("gtj,taj->tga", images[0, :4] - images[1, :4], slopes)
        heard = self.responses[1].sum(axis=0)
        self.shifts = Shifts(
            np.einsum("tga,ga,sta->sa", pulls, model.gains, levers),
            np.outer(fisher.diagonal()[size:], heard / heard.sum()),
        )
        self.model = self._with_factors(self._scored(model, gradient), images)
        self._set_waves()

    def energies(self) -> tuple[Floats, Floats, Floats, float]:
        """Divide the band's energy at the array, which is taken as 1, among the sources.

        Returns for each S and then for each other source Σ tr R and Σ Re zᴴRy on that scale, and
        the sum over the frames of the mean square that R gives a microphone. Last comes the
        fraction of the energy that is no noise.
        """
        summed, directivity = self.weights()
        of_kinds = summed[GROUP] * (directivity * self.model.powers[:-2, None])[:, None]
        sums, noise = np.zeros((3, len(GROUP) + len(self.model.others))), 0.0
        for index, z in enumerate(self.frames.spectra):
            weights, tables, _, _, y = self.solve(index)
            weights = np.concatenate([of_kinds, weights[4:]], dtype=np.float32)
            tables = np.concatenate([self._tables[index], tables[4:]])
            cross = packed(np.stack([y, z], axis=1), np.stack([z, y], axis=1)) / 2
            expected = np.einsum("ctj,cj->c", weights, tables @ self._identity)
            observed = np.einsum("cjm,cjm->c", weights.swapaxes(1, 2) @ cross, tables)
            total, weight = np.vdot(z, z).real, self.frames.weights[index]
            sums += weight * np.array([expected / total, observed / total, expected / z.shape[1]])
            noise += weight * self.model.powers[-2] * z.size / total
        return sums[0], sums[1], sums[2], 1 - noise

    def _set_waves(self) -> None:
        """Compute K of the kinds that carry a wave, and its slopes by the logarithms of β and κ."""
        waves = self.model.waves
        trials = [waves, *(Waves(*np.exp(probe)[:, None] * waves) for probe in np.diag(_PROBE))]
        for index, side, kind in np.ndindex(len(self._fields), 2, NUM_WAVE_KINDS):
            fields = self._fields[index]
            factors = np.array(
                [pattern(kind, fields.f, fields.kx, self.scene.c, each) for each in trials]
            )
            factors[1:] = (factors[1:] - factors[0]) / _PROBE[:, None]
            vectors = fields.of_points(
                self.geometry.points(kind)[1], float(self.geometry.depths[side]), factors
            )
            self._tables[index, side * len(KINDS) + kind] = packed(vectors[:, :1])
            self._wave_vectors[index, side, kind] = vectors

    def _wave_slopes(self, index: int) -> Floats:
        """Return ∂(Σ S K)/∂ log of each number of the waves, shape (4, sides, nodes, mics²)."""
        powers = self.model.powers[:-2].reshape(2, -1, 1, 1).astype(np.float32)
        slopes = np.empty((2, 2, 2, *self._tables.shape[2:]), dtype=np.float32)
        for number, wave, side in np.ndindex(2, 2, 2):
            kinds = [1] if wave else [0, 2]
            vectors = self._wave_vectors[index, side, kinds]
            own, change = (vectors[:, :, 0] * powers[side, kinds]), vectors[:, :, 1 + number]
            slopes[number, wave, side] = packed(
                *(np.vstack(pair).swapaxes(0, 1) for pair in ((own, change), (change, own)))
            )
        return slopes.reshape(4, *slopes.shape[2:])

    def _scored(self, model: BandModel, gradient: Floats) -> BandModel:
        """Take a step of Fisher scoring for the powers and the waves, within their limits."""
        logs = np.log(np.ravel(model.waves))
        room = np.clip(LIMITS - logs, -_LONGEST_STEP, _LONGEST_STEP)
        lower = np.r_[(_STEEPEST_FALL - 1) * model.powers, room[0]]
        lower[-5] = max(lower[-5], _LEAST_MISFIT - model.powers[-1])
        upper = np.r_[np.full(len(model.powers), np.inf), room[1]]
        # A wave that is silent keeps its numbers.
        fisher = self.fisher + np.diag(np.r_[0 * model.powers, 1 / _LONGEST_STEP**2])
        scale = np.sqrt(fisher.diagonal())
        factor = np.linalg.cholesky(fisher / np.outer(scale, scale) + 1e-4 * np.eye(len(scale)))
        target = linalg.solve_triangular(factor, gradient / scale, lower=True)
        step = (
            optimize.lsq_linear(factor.T, target, (lower * scale, upper * scale), "bvls").x / scale
        )
        waves = Waves(*np.exp(logs + step[-4:]).reshape(2, 2))
        return replace(model, powers=model.powers + step[:-4], waves=waves)

    def _with_factors(self, model: BandModel, images: Floats) -> BandModel:
        """Multiply g, d and the other sources' powers by their N/D."""
        is_resolved = self.frames.beam[1] < _RESOLVED * self.geometry.wheel_diameter
        tied = self.responses + self.responses[:, [1, 0, 3, 2]]
        gains = _multiplied(model.gains, self.responses if is_resolved else tied)
        by_node = np.einsum("rgtj,gtj->rj", images[:, 1:4:2], self.weights()[0][1::2])
        of_knots = by_node / (model.directivity @ self.hats) @ self.hats.T * model.directivity
        directivity = _multiplied(model.directivity, of_knots * is_resolved)
        observed, expected = self.other_responses + 1e-12
        usual, typical = np.median(gains, axis=1, keepdims=True), np.median(directivity)
        factors = np.append(usual[GROUP, 0] * typical ** (GROUP % 2), [1, 1])
        others = model.others * observed / expected
        return BandModel(
            model.powers * factors, model.waves, gains / usual, directivity / typical, others
        )


def _multiplied(factors: Floats, responses: Floats) -> Floats:
    """Update `factors` (..., n) by their N and D (2, ..., n), apart from what they all share."""
    observed, expected = responses.clip(1e-12)
    shared = observed.sum(axis=-1, keepdims=True) / expected.sum(axis=-1, keepdims=True)
    return (factors * observed / shared + _PRIOR_COUNT) / (expected + _PRIOR_COUNT)
