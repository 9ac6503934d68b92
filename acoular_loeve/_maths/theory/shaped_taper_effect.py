"""The expected multitaper estimate, for two sources, any density and any propagation.

    E[γ̂_nm(f, f′)] = (fs/K) Σ_k ∫ S(f̃) U_nk(f, f̃) conj U_mk(f′, f̃) df̃
    U_nk(f, f̃) = ∫ u_nk(τ) e^(2πif̃τ) dτ,    u_nk(τ) = ∫ conj V_k(η) a_n(f + η, τ) dη

V_k is the spectrum of a taper, and a is the amplitude of `emission_time`. In free field u is the
taper at the time of arrival times a. Otherwise χ(f + η) is interpolated between a few values of η,
each with a filtered copy of the taper. That gives each path the taper of its own arrival.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import fft

from acoular_loeve._base.threads import parallel_map
from acoular_loeve._base.typing import Complexes
from acoular_loeve._maths.model.scene import Scene
from acoular_loeve._maths.model.tapers import TaperSet, low_pass
from acoular_loeve._maths.numerics import chebyshev
from acoular_loeve._maths.numerics.phasors import phasor
from acoular_loeve._maths.transfer.wavenumbers_kernel import END_GAP

from .emission_time import EmissionTimes, SoundOnAllPaths, density_filter
from .quadrature import Density, detour, singular_frequencies

#: The fractions of the expected power that may lie outside the band that is kept, and outside the
#: one in which χ is interpolated. Both stay within the accuracy in docs/theory.md.
_DROPPED, _EXTRAPOLATED = 3e-4, 5e-3
#: The kept band is at least this many bandwidths of the tapers, which holds all their main lobes.
_KEPT_BANDWIDTHS = 4
#: The tapers' low-pass reaches zero at this multiple of the kept band. It then rings for two
#: periods of the width of its slope, which is this many periods of the kept band.
_STOP_BAND, _RINGING = 1.25, 8
#: The rate of the tapers' tables, in units of the band that is kept. Linear interpolation is off by
#: 2 % at the band's edge, where next to no power is left.
_TABLE_RATE = 16
#: The nodes in η: a base, and more for each turn of phase that the longest delay has at the edge.
#: A polynomial needs π for each.
_BASE_NODES, _NODES_PER_TURN = 5, 4


def shaped_taper_effect(
    first: Scene,
    second: Scene,
    f: float,
    f2: float,
    taper_sets: Sequence[TaperSet],
    psd: Density | None,
) -> Complexes:
    """Compute E[γ̂(f, f2)] between the one point of each scene, shape (mics, mics).

    Frequencies are in Hz. Without a `psd`, the source has the density 1 at 1 m.
    """
    terms = (term for t in taper_sets for term in _terms((first, second), (f, f2), t, psd))
    return np.asarray(sum(terms), dtype=complex)


def _terms(
    scenes: tuple[Scene, Scene], pair: tuple[float, float], tapers: TaperSet, psd: Density | None
) -> Iterator[Complexes]:
    """Yield the term (mics, mics) of each record, whose tapers have their own start in time."""
    scene = scenes[0]
    kept, inner = _leakage_bands(scene, pair, tapers, psd)
    low, high = min(pair) - _STOP_BAND * kept, max(pair) + _STOP_BAND * kept
    edges = np.outer([low, high], singular_frequencies(scene, 1.0))
    # The band of f̃, and on each side the spectrum of 1/R, which falls as e^(−2πν r/v).
    rate = np.ptp(edges) + 4 * scene.speed / min(s.distance.min() for s in scenes)
    factors = [
        _TaperedAmplitude(s, f, tapers, kept, inner) for s, f in zip(scenes, pair, strict=True)
    ]
    for start, share in zip(tapers.starts, tapers.shares, strict=True):
        begin = start - factors[0].ringing - max(factor.longest_delay for factor in factors)
        end = start + tapers.duration + factors[0].ringing
        tau = EmissionTimes.covering(list(scenes), begin, end, rate)
        weights = None
        if psd is not None:
            size, centre = fft.next_fast_len(2 * tau.count), (edges.min() + edges.max()) / 2
            weights = density_filter(psd, tau.step, centre, size, np.ones(tau.count))
        scale = share * tapers.sample_freq * tau.step / len(tapers.tapers)
        yield scale * _sum_over_tapers(factors, tau, start, weights)


def _sum_over_tapers(
    factors: list["_TaperedAmplitude"], tau: EmissionTimes, start: float, weights: Complexes | None
) -> Complexes:
    """Return Σ_k Σ_τ u_nk conj u_mk (mics, mics), after filtering by a density's `weights`."""
    first, second = (factor.sampler(tau, start) for factor in factors)

    def term(k: int) -> Complexes:
        at_f, at_f2 = first(k), second(k)
        if weights is not None:
            at_f = fft.ifft(at_f, len(weights), norm="ortho") * weights.astype(np.complex64)
            at_f2 = fft.ifft(at_f2, len(weights), norm="ortho")
        return (at_f @ at_f2.conj().T).astype(complex)

    return np.asarray(sum(parallel_map(term, range(len(factors[0].spectra)))))


def _leakage_bands(
    scene: Scene, pair: tuple[float, float], tapers: TaperSet, psd: Density | None
) -> tuple[float, float]:
    """Find the |η| in Hz beyond which the tapers pick up `_DROPPED` and `_EXTRAPOLATED`."""
    offsets = np.arange(len(tapers.power)) / (2 * tapers.duration)
    densities = [np.ones(len(offsets))]
    if psd is not None:
        time_ratios = 1 / scene.doppler(np.linspace(-1, 1, 5))
        received = np.add.outer(pair, [offsets, -offsets])
        densities += list(np.abs(psd(np.multiply.outer(time_ratios, received))).sum(axis=(0, 2)))
    beyond = np.cumsum((np.array(densities) * tapers.power)[:, ::-1], axis=1)[:, ::-1]
    kept, inner = (
        offsets[(beyond > fraction * beyond[:, :1]).any(axis=0)][-1] + 1 / tapers.duration
        for fraction in (_DROPPED, _EXTRAPOLATED)
    )
    return max(kept, _KEPT_BANDWIDTHS * tapers.bandwidth), inner


class _TaperedAmplitude:
    """The factor u_nk(τ) for one source at `f` Hz.

    `kept` and `inner` are the two results of `_leakage_bands`.
    """

    def __init__(self, scene: Scene, f: float, tapers: TaperSet, kept: float, inner: float) -> None:
        self.scene, self.f = scene, f
        rate, inner = tapers.sample_freq, min(inner, f / 2)
        #: The seconds by which a path can be later than the direct one.
        self.longest_delay = detour(scene, f + inner)[0] / scene.c
        count = (
            _BASE_NODES + int(_NODES_PER_TURN * inner * self.longest_delay)
            if self.longest_delay
            else 1
        )
        self.offsets = inner * chebyshev.nodes(count)

        #: The seconds for which the filtered tapers ring beyond the record's ends.
        self.ringing = _RINGING / kept
        self._lead = self.ringing + self.longest_delay
        size = fft.next_fast_len(int((tapers.duration + 2 * self._lead) * rate) + 2)
        self._size = fft.next_fast_len(int(_TABLE_RATE * kept * size / rate))
        self._step = size / rate / self._size
        bins = np.arange(-(size // 2), (size + 1) // 2)
        self._bins = bins[np.abs(bins) * rate / size < _STOP_BAND * kept]
        # A taper's part e^(2πiνt) listens at f − ν.
        nu = self._bins * rate / size
        gain = low_pass(nu, kept, _STOP_BAND * kept) * np.exp(-2j * np.pi * nu * self._lead)
        self.spectra = fft.fft(tapers.tapers, size)[:, self._bins] * gain * (self._size / size)
        # χ is interpolated without the delay that lies half-way between the paths.
        advance = np.exp(1j * np.pi * np.clip(nu, -inner, inner) * self.longest_delay)
        self._filters = chebyshev.weights(-nu / inner, count).T * advance

    def sampler(self, tau: EmissionTimes, start: float) -> Callable[[int], Complexes]:
        """Return a function from k to u_nk (mics, times), for tapers that begin at `start` s."""
        sound = SoundOnAllPaths(
            self.scene, tau, self.f + self.offsets[0], self.f + self.offsets[-1]
        )
        middle = sound.arrival + self.longest_delay / 2
        amplitudes = [
            np.ascontiguousarray((sound.amplitude(self.f + eta) * phasor(eta * middle)).T)
            for eta in self.offsets
        ]
        position = np.ascontiguousarray(sound.arrival.T - start + self._lead) / self._step
        position = np.clip(position, 0, self._size - END_GAP)
        index, fraction = position.astype(int), (position % 1).astype(np.float32)

        def tapered(k: int) -> Complexes:
            tables = np.zeros((len(self.offsets), self._size), dtype=np.complex64)
            tables[:, self._bins] = self.spectra[k] * self._filters
            tables = fft.ifft(tables)
            tables[:, :2] = tables[:, -2:] = 0
            terms = (
                (table[index] + np.diff(table)[index] * fraction) * amplitude
                for table, amplitude in zip(tables, amplitudes, strict=True)
            )
            return np.asarray(sum(terms))

        return tapered
