"""The multitaper estimate of the Loève spectrum.

γ̂_nm(f, f′) = (2/fs) (1/K) Σ_k z_nk(f) conj z_mk(f′),    z_nk(f) = Σ_t v_k(t) p_n(t) e^(−2πift)
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft, signal

from acoular_loeve._base.threads import in_slices
from acoular_loeve._base.typing import Complexes, Floats, Ints

#: The fraction of the flat taper that its two ramps take together. They keep loud low frequencies
#: from leaking through the record's ends, and cost 6 % of its energy.
_RAMPS = 0.1


@dataclass(frozen=True)
class Record:
    """The samples of one pass-by, with their tapers."""

    #: Shape (samples, mics). They may be the user's own array, so never write to them.
    samples: Floats
    sample_freq: float
    #: Time of the first sample.
    start: float
    #: Shape (K, samples), each of unit energy before damaged samples are left out of it.
    tapers: Floats
    #: W_f of Slepian tapers in Hz; zero for the flat taper.
    bandwidth: float

    @property
    def duration(self) -> float:
        """T in seconds."""
        return len(self.samples) / self.sample_freq

    @cached_property
    def running_energy(self) -> Floats:
        """The sum of the tapers' mean square before each sample, times the sampling rate."""
        return np.append(0, np.cumsum((self.tapers**2).mean(axis=0))) * self.sample_freq


@lru_cache(maxsize=2)
def make_tapers(length: int, count: int, half_width: float) -> Floats:
    """Make `count` Slepian tapers with MW = `half_width`, or for zero one flat-topped taper.

    They have unit energy, and the shape (tapers, `length`).
    """
    if not count:
        tapers = signal.windows.tukey(length + 2, _RAMPS)[None, 1:-1]
    else:
        tapers = signal.windows.dpss(length, half_width, count, norm=2)
    tapers = tapers / np.linalg.norm(tapers, axis=1, keepdims=True)
    tapers.flags.writeable = False
    return tapers


def spectra_at(record: Record, f: float) -> Complexes:
    """Compute the tapered spectra z_nk at any frequency `f` in Hz, shape (K, mics)."""
    times = record.start + np.arange(len(record.samples)) / record.sample_freq
    phase = 2 * np.pi * f * times
    real = (record.tapers * np.cos(phase)) @ record.samples
    return real - 1j * ((record.tapers * np.sin(phase)) @ record.samples)


def spectra_on_grid(record: Record, bins: Ints) -> Complexes:
    """Compute the tapered spectra z_nk at the frequencies `bins`/T, shape (bins, K, mics)."""
    mics = record.samples.shape[1]
    out = np.empty((len(bins), len(record.tapers), mics), dtype=complex)

    def transform(part: slice) -> None:
        for n in range(mics)[part]:
            out[:, :, n] = fft.rfft(record.tapers * record.samples[:, n])[:, bins].T

    in_slices(transform, mics, record.tapers.size * mics)
    return out * np.exp(-2j * np.pi * bins * record.start / record.duration)[:, None, None]
