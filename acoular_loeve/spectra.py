"""Estimates of the Loève spectrum."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import acoular as ac
from acoular.tools.utils import find_basename

import numpy as np
from traits.api import (
    ABCHasStrictTraits,
    Bool,
    CArray,
    CInt,
    Float,
    Instance,
    List,
    Property,
    Range,
    Union,
)

from ._adapters.copies import KeepsSamples
from ._adapters.samples import TimeWindow, require_memory
from ._base.locks import lock_of
from ._base.reprs import settings_repr
from ._base.typing import Complexes, Floats, Ints
from ._cache.digest import content_digest, digest_property
from ._cache.store import CacheEntry
from ._maths.model.multitaper import Record, make_tapers, spectra_at, spectra_on_grid

#: Tapered spectra are kept in blocks of this many frequencies.
_BLOCK = 128
_MIN_SAMPLES = 16


@dataclass
class LoadedRecord:
    """One record as it was read, with what has been derived from it."""

    record: Record
    #: The digest of the settings with which it was read.
    settings: str
    blocks: dict[int, Complexes] = field(default_factory=dict)

    @cached_property
    def key(self) -> str:
        """A digest of the samples, their times and the tapers."""
        return content_digest(self.record)


class LoeveEstimate(ABCHasStrictTraits):
    """The base of `LoeveSpectra` and `LoeveAverage`: what a map needs of its `freq_data`."""

    line_spacing = Range(0.0, None, 20.0, exclude_low=True)
    memory_limit = Range(0.0, None, 4.0, exclude_low=True)
    digest = digest_property()

    __repr__ = settings_repr

    def fftfreq(self) -> Floats:
        """Return the centres in Hz of the maps' lines, from 0 to half the sampling rate."""
        return np.arange(int(self.sample_freq / 2 / self.line_spacing) + 1) * self.line_spacing

    @abstractmethod
    def loeve(self, f: float, f2: float) -> Complexes:
        """Estimate γ̂(f, f2) in Pa²/Hz, one-sided, with phases referred to t = 0.

        Parameters
        ----------
        f, f2 : float
            Frequencies in Hz from 0 to half the sampling rate, on or off the DFT's grid.

        Returns
        -------
        numpy.ndarray
            Complex, shape (mics, mics). The first index belongs to `f`.
        """

    @abstractmethod
    def _entries(self, f: float, bins: Ints, n: Ints, m: Ints) -> Complexes:
        """Return γ̂_nm(f, bins/T) in Pa²/Hz, for DFT `bins` and microphones of one shape."""

    @abstractmethod
    def _records(self) -> list[Record]:
        """Return each pass-by's record: the same object until a setting or a sample changes."""

    @abstractmethod
    def _key(self) -> str:
        """Return a digest of the records' content, which is the same in every process."""

    def _require_memory(self, size: float, what: str, remedy: str) -> None:
        require_memory(size, self.memory_limit, what, remedy)


class LoeveSpectra(LoeveEstimate, KeepsSamples):
    """The multitaper estimate of the Loève spectrum of one pass-by.

    It keeps the tapered spectra z_nk, and forms entries of the estimate on demand::

        γ̂_nm(f, f′) = (2/fs) (1/K) Σ_k z_nk(f) conj z_mk(f′)

    Parameters
    ----------
    source : acoular.SamplesGenerator
        The samples in Pa, with one channel for each microphone. t = 0 is the first of them.
    start_t : float, default 0
        The start of the analysed window in seconds.
    duration : float, optional
        The window's length T in seconds. The default is the rest of the record.
    num_tapers : int, optional
        The number K of Slepian tapers. Without it and `bandwidth`, there is one flat-topped taper.
    bandwidth : float, optional
        The Slepian tapers' half bandwidth W_f in Hz. The default is K/2T.
    line_spacing : float, default 20
        The width in Hz of the maps' lines of emitted frequency.
    memory_limit : float, default 4
        The memory in GB that the samples, or one request for maps, may take.
    cached : bool, default True
        Whether the tapered spectra behind `loeve` and `LoeveCorrelation` are kept on disk when
        ``acoular.config.global_caching`` is 'individual'.

    Attributes
    ----------
    sample_freq, num_channels, basename
        The source's sampling rate in Hz, number of channels and name.
    digest : str
        A digest of all settings and of all samples held in memory.

    See Also
    --------
    LoeveAverage : The mean over several pass-bys.

    References
    ----------
    Thomson (1982), Spectrum estimation and harmonic analysis, Proc. IEEE 70, 1055-1096.

    Kasess, Kreuzer and Waubke (2026), arXiv:2606.02127.
    """

    source = Instance(ac.SamplesGenerator)
    start_t = Float(0.0)
    duration = Union(None, Float)
    num_tapers = Union(None, CInt)
    bandwidth = Union(None, Float)
    cached = Bool(True)
    sample_freq = Property()
    num_channels = Property()
    basename = Property()
    digest = digest_property("source")

    _loaded = Instance(LoadedRecord, transient=True, derived=True)

    def _get_sample_freq(self) -> float:
        return float(self._source().sample_freq)

    def _get_num_channels(self) -> int:
        return self._source().num_channels

    def _get_basename(self) -> str:
        return find_basename(self.source)

    def loeve(self, f: float, f2: float) -> Complexes:  # noqa: D102
        current = self._current()
        first, second = self._tapered_spectra(current, f), self._tapered_spectra(current, f2)
        return 2 / self.sample_freq / len(first) * (first.T @ second.conj())

    def _entries(self, f: float, bins: Ints, n: Ints, m: Ints) -> Complexes:
        current = self._current()
        first = spectra_at(current.record, f)
        numbers, block = np.unique(bins // _BLOCK, return_inverse=True)
        with lock_of(self):
            second = np.stack(self._blocks(current, numbers))[block, bins % _BLOCK, :, m]
        return 2 / self.sample_freq * (first.T[n] * second.conj()).mean(axis=-1)

    def _records(self) -> list[Record]:
        return [self._current().record]

    def _key(self) -> str:
        return self._current().key

    def _source(self) -> ac.SamplesGenerator:
        if self.source is None:
            raise ValueError("LoeveSpectra has no source. Set source to an ac.SamplesGenerator.")
        return self.source

    def _current(self) -> LoadedRecord:
        """Return the record for the present settings, and read it again only if they changed."""
        with lock_of(self):
            if self._loaded is None or self._loaded.settings != self.digest:
                self._loaded = None
                record = self._read()
                self._loaded = LoadedRecord(record, self.digest)  # reading may change a source
            return self._loaded

    def _read(self) -> Record:
        window, rate = TimeWindow(self._source(), self.start_t, self.duration), self.sample_freq
        first, stop = window.bounds()
        samples, start = window.read(
            self.memory_limit, _MIN_SAMPLES, self._taper_parameters(stop - first)[0]
        )
        count, half_width = self._taper_parameters(len(samples))
        tapers = make_tapers(len(samples), count, half_width)
        return Record(samples, rate, start, tapers, count / 2 * rate / len(samples))

    def _taper_parameters(self, length: int) -> tuple[int, float]:
        """Return the number K of Slepian tapers and their T·W_f, for `length` samples.

        Both are zero for the flat taper.
        """
        if self.num_tapers is None and self.bandwidth is None:
            return 0, 0.0
        duration = length / self.sample_freq
        half_width = self.num_tapers / 2 if self.bandwidth is None else self.bandwidth * duration
        most = int(2 * half_width + 1e-6) if np.isfinite(half_width) else 0
        count = most if self.num_tapers is None else self.num_tapers
        if not 1 <= count <= most < length:
            raise ValueError(
                f"num_tapers={self.num_tapers} and bandwidth={self.bandwidth} do not fit a window "
                f"of {duration:g} s. They need 1 ≤ num_tapers ≤ 2 · duration · bandwidth, and a "
                "bandwidth below half the sampling rate."
            )
        return count, half_width

    def _tapered_spectra(self, current: LoadedRecord, f: float) -> Complexes:
        """Return z_nk at `f` Hz, shape (K, mics). Those on the DFT's grid are cached."""
        if not 0 <= f <= self.sample_freq / 2:
            raise ValueError(
                f"The frequency {f:g} Hz is outside the record's range. Choose one from 0 to "
                f"{self.sample_freq / 2:g} Hz."
            )
        place = f * current.record.duration
        if abs(place - round(place)) > 1e-9:
            return spectra_at(current.record, f)
        number, index = divmod(round(place), _BLOCK)
        with lock_of(self):
            return self._blocks(current, np.array([number]))[0][index]

    def _blocks(self, current: LoadedRecord, numbers: Ints) -> list[Complexes]:
        """Load or compute blocks (_BLOCK, K, mics) of z_nk on the DFT's grid, under the lock."""
        record, kept = current.record, current.blocks
        size = 16 * _BLOCK * len(record.tapers) * record.samples.shape[1]
        self._require_memory(2 * size * len(numbers), "The tapered spectra", "Use fewer tapers")
        if size * (len(kept) + len(numbers)) > self.memory_limit * 1e9 / 8:
            kept.clear()
        entries = {
            i: CacheEntry(f"LoeveSpectra_{i}", current.key, self.cached)
            for i in numbers.tolist()
            if i not in kept
        }
        kept.update((i, arrays["z"]) for i, entry in entries.items() if (arrays := entry.load()))
        if missing := [i for i in entries if i not in kept]:
            bins = np.add.outer(np.array(missing) * _BLOCK, np.arange(_BLOCK)).ravel()
            z = spectra_on_grid(record, np.minimum(bins, len(record.samples) // 2))
            for i, block in zip(missing, np.split(z, len(missing)), strict=True):
                kept[i] = block
                entries[i].save({"z": block})
        return [kept[i] for i in numbers.tolist()]


class RecordSpectra(LoeveSpectra):
    """The estimate of a record that has been read already, and so needs no Acoular source."""

    @classmethod
    def of(cls, record: Record, line_spacing: float, memory_limit: float) -> "RecordSpectra":
        """Hold a record. The other arguments are those of `LoeveSpectra`."""
        spectra = cls(line_spacing=line_spacing, memory_limit=memory_limit, cached=False)
        return spectra.trait_set(_loaded=LoadedRecord(record, settings=""))

    def _get_sample_freq(self) -> float:
        return self._loaded.record.sample_freq

    def _get_num_channels(self) -> int:
        return self._loaded.record.samples.shape[1]

    def _current(self) -> LoadedRecord:
        return self._loaded


class LoeveAverage(LoeveEstimate):
    """The mean of the Loève estimates of several pass-bys at the same speed.

    It takes the place of `LoeveSpectra` as the `freq_data` of a map.

    Parameters
    ----------
    spectra : list of LoeveSpectra
        One estimate for each pass-by, all with the same channels, sampling rate and lines.
    time_origins : array_like, optional
        For each pass-by, the time in its own record that is t = 0 of the trajectory. The default
        is zeros.
    memory_limit : float, default 4
        The memory in GB that one request for maps may take.

    Attributes
    ----------
    line_spacing, sample_freq, num_channels
        Those that `spectra` have in common.
    digest : str
        A digest of all settings and of all samples held in memory.
    """

    spectra = List(Instance(LoeveSpectra))
    time_origins = Union(None, CArray(dtype=float, shape=(None,)))
    line_spacing = Property()
    sample_freq = Property()
    num_channels = Property()
    digest = digest_property(lists="spectra")

    _shifted = List(transient=True, derived=True)

    def _get_line_spacing(self) -> float:
        return self._common("line_spacing")

    def _get_sample_freq(self) -> float:
        return self._common("sample_freq")

    def _get_num_channels(self) -> int:
        return self._common("num_channels")

    def _common(self, name: str) -> Any:
        """Return a trait's value, which must be the same in all pass-bys."""
        values = {getattr(member, name) for member, _ in self._members()}
        if len(values) > 1:
            raise ValueError(f"The pass-bys differ in {name}: {sorted(values)}. Make it the same.")
        return values.pop()

    def _check_members(self) -> None:
        for name in "num_channels", "sample_freq":
            self._common(name)

    def _members(self) -> list[tuple[LoeveSpectra, float]]:
        """Pair each pass-by's estimate with its time origin in s."""
        origins = np.zeros(len(self.spectra)) if self.time_origins is None else self.time_origins
        if not self.spectra or len(origins) != len(self.spectra) or not np.isfinite(origins).all():
            raise ValueError(
                f"LoeveAverage has {len(self.spectra)} spectra and {len(origins)} time origins. "
                "Give it at least one LoeveSpectra, and one finite time origin for each."
            )
        return list(zip(self.spectra, origins.tolist(), strict=True))

    def loeve(self, f: float, f2: float) -> Complexes:  # noqa: D102
        self._check_members()
        terms = [s.loeve(f, f2) * np.exp(2j * np.pi * (f - f2) * t) for s, t in self._members()]
        return np.mean(terms, axis=0)

    def _entries(self, f: float, bins: Ints, n: Ints, m: Ints) -> Complexes:
        """Average the pass-bys' γ̂_nm(f, `bins`/T), each referred to its own time origin."""
        total: Complexes = np.zeros(bins.shape, dtype=complex)
        for member, origin in self._members():
            current = member._current()
            shift = np.exp(2j * np.pi * (f - bins / current.record.duration) * origin)
            total += member._entries(f, bins, n, m) * shift
            with lock_of(member):
                current.blocks.clear()  # or the memory would grow with the number of pass-bys
        total /= len(self.spectra)
        return total

    def _records(self) -> list[Record]:
        self._check_members()
        with lock_of(self):
            current = [(member._records()[0], origin) for member, origin in self._members()]
            known = [(id(record), origin) for record, origin, _ in self._shifted]
            if known != [(id(record), origin) for record, origin in current]:
                self._shifted = [(r, t, replace(r, start=r.start - t)) for r, t in current]
            return [shifted for _, _, shifted in self._shifted]

    def _key(self) -> str:
        return content_digest([(member._key(), origin) for member, origin in self._members()])
