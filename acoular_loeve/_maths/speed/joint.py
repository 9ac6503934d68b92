"""The likelihood of some vehicles, given the microphones' spectra, and the paths that maximise it.

In one bin of one frame, a *tile*, the spectra z of N microphones are taken as Gaussian with the
covariance σ² (I + A P Aᴴ). The columns of A are the steering vectors a_n = e^(−2πif T_n) of all
sources and of their images in the ground, and P holds their powers. With the best σ² in each tile,

    log L = −N log(zᴴz − zᴴA x) − log det(I + P AᴴA),    x = C Aᴴz,    C = (P⁻¹ + AᴴA)⁻¹

x is the Wiener estimate of the signals. A beam follows one source, and is pulled aside by its
neighbours. Here they are all in the model, each at its own depth. An image has its source's power
but a signal of its own, so the fit needs no impedance and has no fringes to fall into.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from acoular_loeve._base.levels import NINETY
from acoular_loeve._base.threads import in_slices
from acoular_loeve._base.typing import Bools, Complexes, Floats
from acoular_loeve._maths.numerics.phasors import squared, unit_wave
from acoular_loeve._maths.stft.whitening import whiten

from .fit import STRETCHES, half_width
from .frames import FEWEST_MICS, FIRST_BIN, Trackside
from .motion import Paths

#: The frames in one source's pass and in all, and a frame's bins times its microphones. They bound
#: the time taken.
_FRAMES_IN_A_PASS, _MOST_FRAMES, _VALUES_IN_A_FRAME = 32, 160, 600
#: A source's power is fitted in about this many bands. With one for each of a pair's many bins, any
#: further source would fit some noise.
BANDS = 16
#: The sources that count in a frame: those nearest to broadside.
_IN_A_FRAME = 8
#: Beyond 60° from broadside, where cos⁴ is below this, a source takes its sound but does not move.
_OUT_OF_VIEW = 1 / 16
#: This fraction of a tile's power counts as unexplained in any case. No real array fits better, and
#: on a simulated one the smear within a frame would be fitted with further sources.
_MISFIT = 0.1
#: A fit ends when a step promises this fraction of log L, but it takes at least the first and at
#: most the second number of steps, in which the powers settle too.
_SETTLED, _STEPS = 3e-4, (3, 12)
#: The longest step, as the rms change of phase across the array in rad. Beyond it lie side lobes.
_LONGEST_STEP = 0.6
#: A source with under this fraction of the strongest one's sound takes short steps, or it roams.
_DAMPING = 0.05
#: A free coordinate is held near its start with this σ, as a fraction of the distance. A pair of
#: microphones tells no depth, and would let it drift.
_LOOSELY = 0.15


@dataclass(frozen=True)
class Tiles:
    """Some whitened bins of some frames. All explanations of a record are judged on the same."""

    side: Trackside
    #: The frames' times at the array's centre (frames,), and the seconds by which each microphone's
    #: is cut later (frames, mics).
    times: Floats
    lags: Floats
    #: 2πf in 1/s (frames, bins), and z with a mean power of 1 in each tile (frames, bins, mics).
    omega: Floats
    spectra: Complexes
    #: Each frame's power before that, shape (frames,).
    level: Floats
    #: Whether the bins are from the whole band, and not from its upper octave alone.
    is_whole: bool
    #: dz/dx of the track in the array's axes, which a fit changes; None holds it at zero.
    skew: float | None = None

    @classmethod
    def of(cls, side: Trackside, vehicles: Sequence[Paths], is_whole: bool = True) -> "Tiles":
        """Cut frames that follow some `vehicles` while any of their sources is in view."""
        length, rate = side.frame_at(max(each.speed for each in vehicles)), side.sample_freq
        first, last = np.hstack([each.arrivals(side) for each in vehicles])
        hop = max(np.median(last - first) / _FRAMES_IN_A_PASS, length / 2 / rate)
        times = np.arange(first.min(), last.max() + hop / 2, hop)[:, None]
        times = times[((times >= first) & (times <= last)).any(axis=1), 0]
        times = times[:: len(times) // _MOST_FRAMES + 1]
        travel = np.hstack([side.travel(each.heard_at(side, times)[0]) for each in vehicles])
        nearness = travel.mean(axis=2, keepdims=True) ** -4.0
        lags = (travel * nearness).sum(axis=1) / nearness.sum(axis=1)
        lags = np.rint((lags - lags.mean(axis=1, keepdims=True)) * rate).astype(int)
        starts = np.rint(times * rate - length / 2).astype(int)[:, None] + lags
        spectra, own = whiten(side.spectra(starts, length))
        # Each frame takes other bins, so that no tone falls between all of them.
        band = own.shape[1] if is_whole else own.shape[1] // 2 + 1
        step = -(-band * lags.shape[1] // _VALUES_IN_A_FRAME)
        count, frames = max(band // step, 1), np.flatnonzero(own.any(axis=1))[:, None]
        bins = (own.shape[1] - 1 - step * np.arange(count) - frames % step).clip(0)
        z = spectra[frames, :, bins]
        z /= np.sqrt(squared(z).mean(axis=2, keepdims=True)) + 1e-20
        omega, kept = 2 * np.pi * side.frequencies(length)[bins].astype(np.float32), frames[:, 0]
        return cls(side, times[kept], lags[kept] / rate, omega, z, own[kept].mean(axis=1), is_whole)


class Explanation:
    """Some `vehicles` with the likelihood of the `tiles`. Arrays over sources run through them all.

    `powers` (bins, sources) is P at each source's closest approach. Sources beyond those that it
    has get their mean, and without it P is 1.
    """

    def __init__(
        self, tiles: Tiles, vehicles: Sequence[Paths], powers: Floats | None = None
    ) -> None:
        self.tiles, self.vehicles, side = tiles, list(vehicles), tiles.side
        #: The vehicle of each source.
        self.owner = np.repeat(np.arange(len(vehicles)), list(map(len, vehicles)))
        powers = np.ones((tiles.omega.shape[1], 1)) if powers is None else powers
        self.powers = np.pad(powers, [(0, 0), (0, len(self.owner) - powers.shape[1])], "mean")
        # The way from an image to a microphone is that from its source to the microphone's image.
        heard = [[each.heard_at(view, tiles.times) for each in vehicles] for view in side.views]
        places = [np.hstack([positions for positions, _ in each]) for each in heard]
        #: Each source's x from the array's centre in m, shape (frames, sources).
        self._along = places[0][..., 0] - side.centre[0]
        for each in places:
            each[..., 2] += (tiles.skew or 0.0) * self._along
        #: Each vehicle's emission times of the direct sound, shape (frames, its sources).
        self._emitted = [times for _, times in heard[0]]
        nearness = 1 / np.square(places[0] - side.centre).sum(axis=2)
        broadside = nearness * side.slant(places[0]) ** 2
        #: The sources that count in each frame, shape (frames, members).
        self._members = np.argsort(-broadside, axis=1)[:, :_IN_A_FRAME]
        self._is_member = np.eye(len(self.owner))[self._members]
        self._rows = np.arange(len(tiles.times))[:, None], self._members
        #: Each member's weight in what is summed over its pass.
        self._weight = broadside[self._rows] ** 2
        rays = [
            view.gradients(each[self._rows]) for view, each in zip(side.views, places, strict=True)
        ]
        travel, self._slopes = (np.concatenate(each, axis=1) for each in zip(*rays, strict=True))
        late = travel - travel.mean(axis=2, keepdims=True) - tiles.lags[:, None]
        course = nearness / tiles.level[:, None]
        course /= np.average(course, axis=0, weights=broadside**4)
        power = self.powers[:, self._members].swapaxes(0, 1) * course[self._rows][:, None]
        #: The diagonals of P and x (frames, bins, sources and images), then A, C and σ².
        self._power = power = np.tile(power, len(side.views))
        self._signals = np.empty(power.shape, dtype=complex)
        self._steering = np.empty((*power.shape, late.shape[2]), dtype=np.complex64)
        self._inverse = np.empty((*power.shape, power.shape[2]), dtype=complex)
        self._noise = np.empty(power.shape[:2])
        #: log L of each frame against that of silence, shape (frames,).
        self.by_frame = np.empty(len(power))
        in_slices(lambda some: self._solve(some, late[some]), len(power), self._steering.size)

    def _solve(self, frames: slice, late: Floats) -> None:
        """Set A, C, x, σ² and log L in some frames, for delays in s (frames, members, mics)."""
        omega, z, power = self.tiles.omega[frames], self.tiles.spectra[frames], self._power[frames]
        a = unit_wave(-omega[..., None, None] * late[:, None].astype(np.float32))
        conjugate, mics = a.conj(), z.shape[2]
        matrix = (conjugate @ a.swapaxes(2, 3)).astype(complex)
        np.einsum("jfkk->jfk", matrix)[:] += 1 / power + 1e-4
        self._steering[frames], self._inverse[frames] = a, np.linalg.inv(matrix)
        beams = conjugate @ z[..., None]
        self._signals[frames] = (self._inverse[frames] @ beams)[..., 0]
        explained = (beams[..., 0].conj() * self._signals[frames]).real.sum(axis=2) / mics
        self._noise[frames] = noise = np.maximum(1 - explained, 0) + _MISFIT
        volume = np.linalg.slogdet(matrix)[1] + np.log(power).sum(axis=2)
        self.by_frame[frames] = -(mics * np.log(noise / (1 + _MISFIT)) + volume).sum(axis=1)

    @property
    def log_likelihood(self) -> float:
        """Log L of all tiles against that of silence."""
        return float(self.by_frame.sum())

    @cached_property
    def shares(self) -> Floats:
        """The fraction of the whitened sound that each source gives during its pass."""
        weight = np.tile(self._weight, len(self.tiles.side.views))[:, None]
        sound = self._by_source(squared(self._signals) * weight).mean(axis=0)
        return sound / (self._by_source(weight)[0] + 1e-30) * len(self.tiles.side.views)

    @property
    def residual(self) -> Complexes:
        """Z − A x, shape (frames, bins, mics)."""
        signals = self._signals.astype(np.complex64)[:, :, None]
        return self.tiles.spectra - (signals @ self._steering)[:, :, 0]

    def fitted(self, pinned: Bools | None = None) -> "Explanation":
        """Maximise log L over the motions, the positions and the powers, by Gauss–Newton steps.

        The sources that `pinned` marks keep their z.
        """
        tiles, side, best = self.tiles, self.tiles.side, self
        self._prior = prior = self._precisions(pinned)
        current, moved = self, np.zeros(len(prior))
        for count in range(1, _STEPS[1] + 1):
            scores, curvature, phases = current._derivatives
            gradient = scores.sum(axis=(0, 1)) - prior * moved
            damping = (
                _DAMPING * current.shares.max() * self.tiles.spectra[0].size * phases.sum(axis=0)
            )
            step = np.linalg.solve(curvature.sum(axis=0) + damping + np.diag(prior), gradient)
            if count > _STEPS[0] and step @ gradient < 2 * _SETTLED * current.log_likelihood:
                break
            passes = self._by_source(self._weight[:, None], 1)[0] + 1e-9
            step /= max(np.sqrt((phases @ step @ step / passes).max()) / _LONGEST_STEP, 1)
            moved += step
            if max(each.speed for each in current.moved(step)) >= side.sonic:
                break
            if tiles.skew is not None:
                tiles = replace(tiles, skew=tiles.skew + step[0])
            current = Explanation(tiles, current.moved(step), current._better_powers())
            current._prior = prior
            best = max(best, current, key=lambda each: each.log_likelihood)
        return best

    def moved(self, step: Floats) -> list[Paths]:
        """Move the vehicles by a `step`: of the skew, each one's `motion`, and all positions."""
        sizes = [1, *(len(each.motion) for each in self.vehicles)]
        _, *motions, places = np.split(step, np.cumsum(sizes))
        places = places.reshape(-1, 3)
        return [
            replace(each, motion=each.motion + own, places=each.places + places[self.owner == i])
            for i, (each, own) in enumerate(zip(self.vehicles, motions, strict=True))
        ]

    def resampled(self, vehicle: int) -> list[Paths]:
        """Take a Newton step from a `fitted` vehicle without each stretch of its pass in turn."""
        scores, curvature, _ = self._derivatives
        weight = (self._weight * (self.owner[self._members] == vehicle)).sum(axis=1).cumsum()
        stretch = np.minimum(weight * STRETCHES // weight[-1], STRETCHES - 1)
        whole, scores = curvature.sum(axis=0) + np.diag(self._prior), scores.sum(axis=1)
        scores = scores - scores.mean(axis=0)
        steps = (
            np.linalg.solve(whole - curvature[out].sum(axis=0), -scores[out].sum(axis=0))
            for out in stretch == np.arange(STRETCHES)[:, None]
        )
        return [self.moved(step)[vehicle] for step in steps]

    def margin(self, vehicle: int, measure: Callable[[Paths], float]) -> float:
        """Return the 90 % half width of some `measure` of a `fitted` vehicle, as a fraction of it.

        A microphone that is out of place errs alike during the whole pass. So to the jackknife over
        time comes the scatter of the steps that the single microphones ask for.
        """
        scores, curvature, _ = self._derivatives
        steps = np.linalg.solve(curvature.sum(axis=0) + np.diag(self._prior), scores.sum(axis=0).T)
        by_mic = np.array([measure(self.moved(step)[vehicle]) for step in steps.T])
        by_time = half_width(np.array([measure(each) for each in self.resampled(vehicle)]))
        # The fit takes up the errors of three microphones: a delay, a tilt and the curvature.
        scatter = NINETY * by_mic.std() * len(by_mic) / np.sqrt(max(len(by_mic) - 5, 1e-6))
        return float(np.hypot(by_time, scatter)) / measure(self.vehicles[vehicle])

    def skips(self, courses: Floats | None = None) -> tuple[Floats, Floats]:
        """Take a Newton step for the time by which the sources of a `fitted` one may be ahead.

        That time has one of the `courses` (n, frames), by default a jump before each frame. All
        other parameters follow. Returns the seconds and the gain of log L, each of shape (n,).
        """
        scores, curvature, _ = self._derivatives
        velocities = np.array([each.speed * each.way for each in self.vehicles])[self.owner]
        ahead = np.r_[np.zeros(len(self._prior) - velocities.size), velocities.ravel()]
        scores = scores.sum(axis=1)
        courses = np.tri(len(scores)).T if courses is None else courses
        slope, cross = (courses @ (each @ ahead) for each in (scores, curvature))
        own = curvature @ ahead @ ahead
        follows = np.linalg.solve(curvature.sum(axis=0) + np.diag(self._prior), cross.T).T
        slope = slope - follows @ scores.sum(axis=0)
        # Where the sources' positions would take up a skip, it is damped like a faint source.
        bend = courses**2 @ own - (follows * cross).sum(axis=1) + 1e-3 * own.sum()
        return slope / bend, slope**2 / bend / 2

    def _precisions(self, pinned: Bools | None) -> Floats:
        """Return 1/σ² of each parameter's prior, which is huge for those that stay."""
        side, fixed, loose = self.tiles.side, 1e14, (_LOOSELY * self.tiles.side.depth) ** -2
        motions = [
            [1e-3, 1e-3 if side.tells_height else fixed, *[1e-3] * p.pieces] for p in self.vehicles
        ]
        places = np.full((len(self.owner), 3), loose)
        places[:, 0] = 1e-3
        places[:, 1] = loose if side.tells_height else fixed
        places[:, 2] = loose if pinned is None else np.where(pinned, fixed, loose)
        skew = fixed if self.tiles.skew is None else _LOOSELY**-2
        return np.concatenate([[skew], *motions, places.ravel()])

    def _by_source(self, values: Floats, paths: int | None = None) -> Floats:
        """Sum (frames, bins, sources and images) over the frames, to the shape (bins, sources)."""
        is_member = np.tile(self._is_member, (1, paths or len(self.tiles.side.views), 1))
        return (values @ is_member).sum(axis=0)

    def _better_powers(self) -> Floats:
        """Scale each power by the ratio of its signal's energy to what the model expects of x."""
        found = squared(self._signals) / self._noise[..., None] / self._power
        expected = 1 - np.einsum("jfkk->jfk", self._inverse).real / self._power
        sums = [self._by_source(found), self._by_source(expected.clip(0))]
        sums = ndimage.uniform_filter1d(sums, len(self.powers) // BANDS + 1, axis=1)
        return np.clip(self.powers * sums[0] / (sums[1] + 1e-9), 1e-4, 1e2)

    @cached_property
    def _derivatives(self) -> tuple[Floats, Floats, Floats]:
        """Differentiate log L by the parameters of `moved`.

        Returns the gradient from each frame and microphone (frames, mics, p), and each frame's
        curvature (frames, p, p). The third (sources, p, p) turns a step into the mean square of the
        phase that it adds across the array, summed over a source's pass.
        """
        chain, (frames, members), mics = self._chain(), self._members.shape, len(self.tiles.lags.T)
        slopes = self._slopes - self._slopes.mean(axis=2, keepdims=True)
        slopes = slopes.swapaxes(2, 3).astype(np.float32)
        scores = np.empty((frames, mics, chain.shape[2]))
        curvature = np.empty((frames, chain.shape[2], chain.shape[2]))

        def differentiate(some: slice) -> None:
            gradient, hessian = self._by_positions(some, slopes[some])
            scores[some] = gradient @ chain[some]
            curvature[some] = chain[some].swapaxes(1, 2) @ hessian @ chain[some]

        in_slices(differentiate, frames, self._steering.size)
        levers, direct = chain.reshape(frames, members, 3, -1), slopes[:, :members]
        spread = direct @ direct.swapaxes(2, 3) * (self.tiles.omega**2).mean() / mics
        weighted = spread * self._weight[..., None, None] @ levers
        phases = [
            levers[own].reshape(-1, chain.shape[2]).T @ weighted[own].reshape(-1, chain.shape[2])
            for own in self._members == np.arange(len(self.owner))[:, None, None]
        ]
        return scores, curvature, np.array(phases)

    def _by_positions(self, frames: slice, slopes: Floats) -> tuple[Floats, Floats]:
        """Differentiate log L of some frames by the q = 3 · members coordinates of their members.

        `slopes` (frames, sources and images, 3, mics) are those of the delays in s/m. Returns the
        gradient (frames, mics, q) and the curvature (frames, q, q).
        """
        a, omega = self._steering[frames], self.tiles.omega[frames, :, None, None]
        signals, inverse = (x[frames].astype(np.complex64) for x in (self._signals, self._inverse))
        weight = self._noise[frames].astype(np.float32)[..., None, None] ** -0.5
        conjugate, size = a.conj(), 3 * self._members.shape[1]
        residual = self.tiles.spectra[frames, :, None] - signals[:, :, None] @ a
        pull = signals[..., None] * (residual.conj() * weight**2) - inverse @ conjugate
        by_delay = 2 * (omega * (a * pull).imag).sum(axis=1)

        def with_images(values: np.ndarray) -> np.ndarray:
            """Add each image's part (..., sources and images, 3, mics) to its source's."""
            parts = values.reshape(*values.shape[:-3], -1, size, values.shape[-1])
            return parts.sum(axis=-3) if parts.shape[-3] > 1 else parts[..., 0, :, :]

        sounds = signals[..., None] * (omega * weight) * a
        changes = with_images(sounds[:, :, :, None] * slopes[:, None].astype(np.complex64))
        along = changes @ conjugate.swapaxes(2, 3)
        rows = changes.swapaxes(1, 2).reshape(len(a), size, -1).view(np.float32)
        shared = (along.conj() @ inverse @ along.swapaxes(2, 3)).real.sum(axis=1, dtype=float)
        curvature = 2 * ((rows @ rows.swapaxes(1, 2)) * (1 + 1e-4 * np.eye(size)) - shared)
        return with_images(by_delay[:, :, None] * slopes).swapaxes(1, 2), curvature

    def _chain(self) -> Floats:
        """Differentiate each member's position by the parameters; shape (frames, 3 members, p)."""
        frames, count = len(self._members), len(self.owner)
        motions = []
        for i, (each, tau) in enumerate(zip(self.vehicles, self._emitted, strict=True)):
            motions.append(np.zeros((frames, count, 3, len(each.motion))))
            motions[-1][:, self.owner == i] = each.basis(tau)
        shifts = np.eye(3 * count).reshape(count, 3, -1)[self._members]
        chain = np.concatenate([np.concatenate(motions, axis=3)[self._rows], shifts], axis=3)
        # Sound that arrives at the same time from further away left the source earlier.
        velocity = np.array([each.speed * each.way for each in self.vehicles])[self.owner]
        velocity, slope = velocity[self._members], self._slopes.mean(axis=2)[:, : len(chain[0])]
        velocity = velocity / (1 + (velocity * slope).sum(axis=2, keepdims=True))
        chain -= velocity[..., None] * (slope[:, :, None] @ chain)
        chain = np.pad(chain, [(0, 0), (0, 0), (0, 0), (1, 0)])
        chain[:, :, 2, 0] = self._along[self._rows]
        chain[self._weight < _OUT_OF_VIEW] = 0
        return chain.reshape(frames, -1, chain.shape[3])


def without(side: Trackside, vehicles: Sequence[Paths]) -> Trackside:
    """Return the whitened sound that some `vehicles` leave, in which a quieter one stands out."""
    hop, rate = side.frame // 2, side.sample_freq
    starts = np.arange(0, len(side.samples) - 2 * hop, hop)
    spectra, own = whiten(side.spectra(starts, 2 * hop))
    times, spectra = (starts + hop) / rate, spectra.swapaxes(1, 2)
    first, last = np.hstack([each.arrivals(side) for each in vehicles])
    near = (np.abs(times[:, None] - (first + last) / 2) < last - first).any(axis=1) & own.any(
        axis=1
    )
    omega = np.tile(2 * np.pi * side.frequencies(2 * hop).astype(np.float32), (near.sum(), 1))
    lags, level = np.zeros_like(spectra[near, 0].real), own[near].mean(axis=1)
    # So few microphones leave nothing of a frame that holds a vehicle.
    spectra[((times[:, None] > first) & (times[:, None] < last)).any(axis=1)] *= (
        len(lags.T) >= FEWEST_MICS
    )
    for bins in np.array_split(np.arange(omega.shape[1]), 4):  # which bounds the memory
        z = spectra[np.ix_(near, bins)]
        size = np.sqrt(squared(z).mean(axis=2, keepdims=True)) + 1e-20
        tiles = Tiles(side, times[near], lags, omega[:, bins], z / size, level, True)
        spectra[np.ix_(near, bins)] = size * Explanation(tiles, vehicles).residual
    # Hann frames that overlap by half add up to the signal.
    frames = fft.irfft(np.pad(spectra, [(0, 0), (FIRST_BIN, 0), (0, 0)]), 2 * hop, axis=1)
    samples = np.zeros_like(side.samples)
    for offset, half in enumerate(np.split(frames, 2, axis=1)):
        samples[offset * hop :][: len(starts) * hop] += half.reshape(-1, half.shape[2])
    return replace(side, samples=samples)
