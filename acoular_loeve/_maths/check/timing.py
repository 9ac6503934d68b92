"""The geometry and the channels' delays, from how late each source arrives at each microphone.

A sound m that comes later than the model says by a small time Δ leaves the residual r = −Δ ṁ. So

    Δ_kjn = −Σ r ṁ / Σ ṁ²,    with the weight w_kjn = Σ ṁ² / σ_j²,

for source k, hop j and microphone n. A weighted least-squares fit of these gives one Gauss–Newton
step of all positions, of the layout's errors and of the delays. A channel's delay is the same from
all angles and an error of the geometry is not, which is how a pass-by tells them apart.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import fft

from acoular_loeve._base.typing import Floats, Ints
from acoular_loeve._maths.numerics.phasors import unit_wave

from .fit import ArrayFit, dot
from .layout import PACE, SCALE, SOUND, SURGE, YAW, SourcePosition
from .outliers import off_the_plane, stands_out

#: The errors of a layout that would be no surprise, as standard deviations. SURGE's is in units of
#: speed/distance.
_EXPECTED = np.array([0.2, 0.1, 0.5, 0.03, 0.2, 0.1])
#: No step of an error is greater than this fraction of that, where the linear model fails.
_LONGEST_STEP = 0.5
#: The range of each error but SURGE. At −1 the scene, the speed or the speed of sound would vanish.
_RANGE = (-0.7, 2.0)
#: The change of a source's position that would be no surprise: in distances, or as a sine. The
#: second is that of the nearness of a source at rest, of which an array tells little.
_EXPECTED_MOVE, _EXPECTED_NEARNESS = 0.1, 0.5
#: The weight that holds the delays' mean and tilt at zero, against that of all delays together.
_GAUGE_WEIGHT = 1e3
#: σ² counts as at least this fraction of the sound's power, since no model is better.
_LEAST_MISFIT = 1e-3
#: A channel within this many samples of the others is an ordinary one, however even those are.
_ON_TIME = 0.1
#: The air's eddies are tried as this many waves, whose lengths in distances span this range.
_EDDIES, _EDDY_SIZES = 24, (20.0, 0.3)


class Timing:
    """The errors Δ of the arrival times that a fit leaves, and the Gauss–Newton step from them."""

    def __init__(self, fit: ArrayFit, of_the_array: bool) -> None:
        """Unless it is `of_the_array`, the step changes only the positions and the motion."""
        self._fit, excerpt, layout = fit, fit.excerpt, fit.layout
        self._times = excerpt.time(np.arange(excerpt.num_frames - 1) + 0.5)
        self.late, self.weights = _measure(fit)
        self._units = _EXPECTED.copy()
        self._units[SURGE] *= layout.speed / layout.depth
        if not of_the_array:
            self._units[[YAW, SCALE, SOUND]] = 0
        slopes = self._slopes()
        #: The number of unknowns before the delays, which are in samples.
        self._count = count = slopes.shape[-1]
        mics = len(fit.used)
        own = np.broadcast_to(
            np.eye(mics) * (of_the_array / excerpt.rate), (*self.late.shape, mics)
        )
        self._design = self._centred(np.concatenate([slopes, own], axis=-1))
        self._weighted = self._design * self.weights[..., None]
        flat = self._design.reshape(-1, count + mics)
        self._normal = self._weighted.reshape(flat.shape).T @ flat

        delays = off_the_plane(fit.delays + fit.lags, layout.offsets, fit.used)
        self._is_late = stands_out(delays, fit.used, _ON_TIME / excerpt.rate)
        gauge = self._gauge() * np.trace(self._normal[count:, count:]) * _GAUGE_WEIGHT
        self._system = self._normal + np.eye(count + mics)
        self._system[count:, count:] += gauge
        pull = np.zeros(count + mics)
        pull[:6] = layout.errors / np.where(self._units > 0, self._units, np.inf)
        pull[count:] = (fit.delays + gauge @ (fit.delays + fit.lags)) * excerpt.rate
        self._inverse = np.linalg.inv(self._system)
        self.step = self._inverse @ (np.tensordot(self.late, self._weighted, 3) - pull)
        self._left = self._centred((self.late - self._design @ self.step)[..., None])[..., 0]

    @property
    def change(self) -> float:
        """The rms change in seconds that the step makes to the times of arrival."""
        return float(np.sqrt(self.step @ self._normal @ self.step / (self.weights.sum() + 1e-30)))

    def apply(self) -> None:
        """Take the step. `ArrayFit.update` has to follow."""
        fit = self._fit
        step = self.step / max(np.abs(self.step[: self._count]).max() / _LONGEST_STEP, 1)
        errors = fit.layout.errors + step[:6] * self._units
        fit.layout = replace(
            fit.layout, errors=np.where(np.arange(6) == SURGE, errors, errors.clip(*_RANGE))
        )
        for source, move in zip(fit.sources, step[6 : self._count].reshape(-1, 3), strict=True):
            values = source.position.values + move @ self._moves(source.position)
            source.position = replace(source.position, values=values)
        fit.delays = fit.delays + step[self._count :] / fit.excerpt.rate

    def drifts(self) -> Floats:
        """Fit each channel's drift in s/s to the Δ that the step leaves; shape (mics,)."""
        weights = self.weights.sum(axis=0) + 1e-30
        lag = self._times[:, None] - self._times @ weights / weights.sum(axis=0)
        moment = ((self.weights * self._left).sum(axis=0) * lag).sum(axis=0)
        return moment / ((weights * lag**2).sum(axis=0) + 1e-60)

    @cached_property
    def spreads(self) -> tuple[Floats, Floats]:
        """The σ (6,) of the layout's errors, and their σ if only the motion were fitted.

        To what noise gives, it adds what each microphone's own misfit would do (a sandwich
        estimate), and turbulence. The fit takes most of that for geometry, but leaves the tilts of
        the wave fronts across the track. These tell how strong it is.
        """
        eddies = self._centred(self._eddies())
        by_eddy = np.tensordot(eddies, self._weighted, ([0, 1, 2], [0, 1, 2]))
        unfitted = eddies - self._design @ (self._inverse @ by_eddy.T)
        levers = self.weights * self._fit.layout.offsets[1]
        tilts = np.einsum("kjn,kjne->je", levers, np.append(self._left[..., None], unfitted, -1))
        lasting = np.maximum((tilts[1:] * tilts[:-1]).sum(axis=0), 0)  # which noise is not
        strength = np.sqrt(lasting[0] / (lasting[1:].sum() + 1e-300))
        pulls = np.vstack(
            [np.einsum("kjn,kjnp->np", self._left, self._weighted), strength * by_eddy]
        )

        def spread(free: Ints) -> Floats:
            inverse = np.zeros_like(self._inverse)
            inverse[np.ix_(free, free)] = np.linalg.inv(self._system[np.ix_(free, free)])
            return (
                np.sqrt(np.diag(inverse) + ((pulls @ inverse) ** 2).sum(axis=0))[:6] * self._units
            )

        return spread(np.arange(len(self.step))), spread(np.arange(PACE, self._count))

    def _eddies(self) -> Floats:
        """Compute the delays of Kolmogorov waves in a screen half way to the sources.

        The shape is (sources, hops, mics, waves), and the scale is arbitrary.
        """
        layout = self._fit.layout
        emitted = self._times - layout.depth / layout.c
        places = [layout.path(source.position, emitted) for source in self._fit.sources]
        crossings = (np.array(places)[:, :, None] + layout.mics.T) / 2 @ layout.axes[:2].T
        k = 2 * np.pi / (layout.depth * np.geomspace(*_EDDY_SIZES, _EDDIES))
        angles = np.pi * (3 - np.sqrt(5)) * np.arange(len(k))
        waves = unit_wave(crossings @ (k * np.array([np.cos(angles), np.sin(angles)])))
        return (waves * k.astype(np.float32) ** (-5 / 6)).view(np.float32).astype(float)

    def jitter(self) -> tuple[float, float]:
        """The rms error in s of the arrival times: by the given model, and by the fitted one.

        Noise is left out, since it is not the same in two hops that follow each other.
        """
        pairs = np.sqrt(self.weights[:, 1:] * self.weights[:, :-1])
        left = (pairs * self._left[:, 1:] * self._left[:, :-1]).sum() / (pairs.sum() + 1e-30)
        fit, places = self._fit, slice(6, self._count)
        errors = fit.layout.errors / np.where(self._units > 0, self._units, np.inf)
        usual = (fit.delays + fit.lags) * ~self._is_late
        found = np.concatenate([errors, np.zeros(self._count - 6), usual * fit.excerpt.rate])
        # A map would put the sources where they make up for these errors best.
        own = self._system[places, places]
        found[places] = -np.linalg.solve(own, self._normal[places] @ found)
        known = found @ self._normal @ found / (self.weights.sum() + 1e-30)
        return float(np.sqrt(max(left, 0) + max(known, 0))), float(np.sqrt(max(left, 0)))

    def _moves(self, position: SourcePosition) -> Floats:
        """Return the three changes of a position's values that count as one unit each, as rows.

        The first source that moves stays in the plane. The others may lie before it or behind it.
        """
        if not position.moves:
            return np.diag([_EXPECTED_MOVE, _EXPECTED_MOVE, _EXPECTED_NEARNESS])
        layout = self._fit.layout
        sizes = _EXPECTED_MOVE * np.array([1, 1, position is not self._fit.moving[0].position])
        return layout.vehicle_axes * layout.depth * sizes[:, None]

    def _slopes(self) -> Floats:
        """Compute ∂T/∂(errors, positions) in s, shape (sources, hops, mics, unknowns)."""
        fit, times, small = self._fit, self._times, 1e-3
        layout = fit.layout
        nearby = [replace(layout, errors=layout.errors + e) for e in small * np.diag(self._units)]
        slopes = np.zeros((*self.late.shape, 6 + 3 * len(fit.sources)))
        for k, source in enumerate(fit.sources):
            position = source.position
            free = np.flatnonzero(self._units * position.moves).tolist()
            others = {i: (nearby[i], position) for i in free}
            for i, move in enumerate(self._moves(position), 6 + 3 * k):
                others[i] = layout, replace(position, values=position.values + small * move)
            slopes[k][..., list(others)] = layout.changes(position, times, others.values())
        return slopes / small

    def _centred(self, values: Floats) -> Floats:
        """Subtract the weighted mean over the microphones, which a source's signal takes up."""
        shares = self.weights / (self.weights.sum(axis=2, keepdims=True) + 1e-30)
        return values - shares[:, :, None] @ values

    def _gauge(self) -> Floats:
        """Build the projection (mics, mics) on the mean and tilt of ordinary channels' delays.

        A tilt would move all sources alike, and no recording tells it from their true positions.
        """
        fit = self._fit
        usual = fit.used & ~self._is_late
        basis = np.vstack([np.ones(len(usual)), fit.layout.offsets / fit.layout.size]) * usual
        return np.linalg.pinv(basis, 1e-2) @ basis


def _measure(fit: ArrayFit) -> tuple[Floats, Floats]:
    """Measure Δ in s and its weights w, each of the shape (sources, hops, mics)."""
    excerpt = fit.excerpt
    shape = len(fit.used), -1, excerpt.hop
    residual, samples = fit.residual.reshape(shape), excerpt.samples.reshape(shape)
    power = dot(samples, samples)[fit.used].mean(axis=0)
    misfit = dot(residual, residual)[fit.used].mean(axis=0) + _LEAST_MISFIT * power.max()
    late, weights = [], []
    for source in fit.sources:
        count = len(source.signal)
        size = fft.next_fast_len(count, real=True)
        omega = (2j * np.pi * fft.rfftfreq(size, 1 / excerpt.rate)).astype(np.complex64)
        falling = np.zeros_like(fit.residual)
        source.operator.subtract(
            fft.irfft(fft.rfft(source.signal, size) * omega, size)[:count], falling
        )
        energy = dot(falling.reshape(shape), falling.reshape(shape)) + 1e-30
        late.append((dot(residual, falling.reshape(shape)) / energy).T)
        weights.append((energy * fit.used[:, None] / (misfit / excerpt.hop + 1e-30)).T)
    return np.array(late), np.array(weights)
