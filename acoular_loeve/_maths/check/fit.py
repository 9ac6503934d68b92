"""The sound of a few sources, fitted to channels that each have a gain and a delay of their own.

    p_n(t) = g_n Σ_k a_kn(t) x_k(t − T_kn(t) − δ_n − ε_n (t − t₀)) + r_n(t)

The operators and the residual r are those of `signals`. The solver is Gauss–Seidel: one source
after the other takes what its delay-and-sum beam finds in r.

With a step of `Separation` in place of each sweep, the check of 12 scenes took 1.4 times the CPU
time, and the gains of a real array moved by 1.1 dB. Its Wiener filter pays for close sources, and
the check's few lie beams apart.
"""

from copy import copy
from typing import Self

import numpy as np

from acoular_loeve._base.typing import Bools, Floats
from acoular_loeve._maths.signals.excerpt import Excerpt
from acoular_loeve._maths.signals.operators import DelayOperator
from acoular_loeve._maths.signals.rays import DelayTable, table_times
from acoular_loeve._maths.signals.signal_fit import SignalFit, SourceSignal

from .layout import PassByLayout, SourcePosition

#: The range of a g_n. All channels have been scaled to one power, so a greater factor only means
#: that a channel does not fit, and at zero it would drop out of the fit for good.
_GAINS = (0.3, 3.0)
#: The greatest fraction of a channel's prediction that counts as its own. With as many sources as
#: channels, the correction for it would divide by zero.
_MOST_LEVERAGE = 0.5


class ReferenceSource(SourceSignal):
    """A source that the channels are checked against. Its signal x_k is that at the centre."""

    def __init__(self, operator: DelayOperator, position: SourcePosition) -> None:
        super().__init__(operator)
        self.position = position


class ArrayFit(SignalFit[ReferenceSource]):
    """Sources, channels and geometry, with the residual that they leave."""

    def __init__(self, excerpt: Excerpt, layout: PassByLayout, used: Bools) -> None:
        super().__init__(excerpt)
        #: The sound is predicted for all channels, from those that are `used`.
        self.layout, self.used = layout, used
        #: g; δ in seconds; and ε in seconds per second. Each has the shape (mics,).
        self.gains = np.ones(len(used))
        self.delays: Floats = np.zeros(len(used))
        self.drifts: Floats = np.zeros(len(used))
        #: Further delays in seconds, which have been taken out of the samples already.
        self.lags: Floats = np.zeros(len(used))

    @property
    def middle(self) -> float:
        """t₀, the time in s in the middle of the excerpt."""
        return float(self.excerpt.time((self.excerpt.num_frames - 1) / 2))

    @property
    def moving(self) -> list[ReferenceSource]:
        """The sources on the vehicle."""
        return [source for source in self.sources if source.position.moves]

    @property
    def sound(self) -> Floats:
        """The fitted sound p − r, shape (mics, samples)."""
        return self.excerpt.samples - self.residual

    @property
    def left(self) -> float:
        """The mean square of the residual in the used channels."""
        return float(dot(self.residual, self.residual)[self.used].mean() / self.excerpt.length)

    def copy(self) -> Self:
        """Return a fit whose sources and residual can change on their own."""
        other = copy(self)
        other.sources, other.residual = list(map(copy, self.sources)), self.residual.copy()
        return other

    def add(self, position: SourcePosition) -> None:
        """Add a source that is silent until the next `sweep`."""
        self.sources.append(ReferenceSource(self._operator(position), position))

    def update(self) -> None:
        """Renew the operators and `sweep`, after a change of positions, geometry or channels."""
        for source in self.sources:
            source.operator = self._operator(source.position)
        self.update_residual()
        self.sweep()

    def sweep(self) -> None:
        """Improve each signal once, by the output of its beam on the residual."""
        for source in self.sources:
            step = self.beam(source, self.residual)
            source.signal = source.signal + step
            source.operator.subtract(step, self.residual)

    def beam(self, source: ReferenceSource, samples: Floats) -> Floats:
        """Delay and sum the used channels of `samples` towards a source: Hᵀ p / max ‖h‖²."""
        heard = samples if self.used.all() else samples * self.used[:, None]
        gain = (source.operator.table.gain[:, self.used] ** 2).sum(axis=1).max()
        return source.operator.focus(heard) / np.float32(gain)

    def fit_gains(self) -> None:
        """Set each g_n to the regression of its channel on the sound. `update` has to follow."""
        sound = self.sound
        ratios = dot(self.excerpt.samples, sound) / (dot(sound, sound) + 1e-30)
        gains = np.maximum(self.gains * ratios, 1e-3)
        self.gains = np.where(self.used, gains / np.median(gains[self.used]), 1).clip(*_GAINS)

    def from_the_others(self) -> Floats:
        """Predict each channel from the other ones: `sound`, without the channel's own part."""
        leverage = self.used * min(len(self.sources) / self.used.sum(), _MOST_LEVERAGE)
        return self.excerpt.samples - self.residual * (1 / (1 - leverage[:, None])).astype("f4")

    def share(self, source: ReferenceSource) -> float:
        """Return the fraction of a channel's energy that a source gives."""
        energy = dot(self.excerpt.samples, self.excerpt.samples)[self.used].mean()
        return float(source.signal @ source.signal / (energy + 1e-30))

    def _operator(self, position: SourcePosition) -> DelayOperator:
        """Build H for a source, moving or at rest, with the channels' gains and delays in it."""
        excerpt, frames = self.excerpt, range(self.excerpt.num_frames)
        times = table_times(excerpt, frames)
        late, gain = self.layout.rays(position, times)
        late += self.delays + np.outer(times - self.middle, self.drifts)
        # From the time at the array's centre to that at the microphone: d(t) = −late(t + d).
        slope = np.gradient(late, times[1] - times[0], axis=0)
        bend = np.gradient(slope, times[1] - times[0], axis=0)
        delay = -(late + bend * late**2 / 2) / (1 + slope) * excerpt.rate
        return DelayOperator(DelayTable(excerpt, frames, delay, gain * self.gains))


def dot(a: Floats, b: Floats) -> Floats:
    """Sum the products of two arrays along the last axis."""
    return np.einsum("...t,...t->...", a, b).astype(float)


def correlation(a: Floats, b: Floats) -> Floats:
    """Compute the coefficients of correlation of two arrays along the last axis."""
    return dot(a, b) / np.sqrt(dot(a, a) * dot(b, b) + 1e-30)
