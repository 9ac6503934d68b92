"""The paper's map: the correlation between the theoretical and the estimated Loève spectrum."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from traits.api import Bool, Callable, HasStrictTraits, Instance, Range

from ._adapters.callables import two_sided
from ._base.reprs import settings_repr
from ._base.typing import Bools, Floats, Ints
from ._base.warnings import warn
from ._cache.digest import content_digest, digest_property
from ._cache.store import CacheEntry
from ._maths.model.scene import Scene
from ._maths.model.tapers import TaperSet, taper_sets
from ._maths.theory.correlation import (
    Correlator,
    draw_bins,
    plain_correlator,
    tapered_correlator,
    unit,
)
from ._maths.theory.loeve import Observations
from ._maths.theory.quadrature import COARSE, Density, emitted_band
from .maps import check_inputs
from .spectra import LoeveEstimate
from .steering import MovingSteer25D

#: In keys, a density stands for its values at this many frequencies in the band that is used.
_KEY_SAMPLES = 2**16
#: With fewer tapers than this in all pass-bys together, even a lone source without noise stays
#: below |r| = 0.5. The paper uses no fewer.
_LEAST_TAPERS = 4

#: The latest model of each steering object with its key, so that many pass-bys can share it.
_models: WeakKeyDictionary[MovingSteer25D, tuple[str, Correlator]] = WeakKeyDictionary()


class LoeveCorrelation(HasStrictTraits):
    """The correlation between the model of each grid point and the estimate, at one frequency.

    Each ordered pair of microphones gives γ̂_nm(f, f′) at a few random f′, and::

        |r| = |Σ conj(γ) γ̂| / √(Σ|γ|² Σ|γ̂|²)

    The map tells how well one source explains the estimate. For levels, use `LoeveBeamformer`.
    The estimate needs averaging: give `LoeveSpectra` several tapers, or use `LoeveAverage`. With
    fewer than four tapers in all there is a warning. `plot_map` draws the map.

    Parameters
    ----------
    freq_data : LoeveSpectra or LoeveAverage
        The estimate. The windows of an average must have one length.
    steer : MovingSteer25D
        The model of the moving grid. Its `max_angle` and `ref` do not enter the map.
    seed : int, default 0
        The seed of the random choice of f′.
    num_pairs : int, default 1
        The number of frequencies f′ for each ordered pair of microphones.
    taper_effect : bool, default False
        Whether the model is the estimate's expected value, which matters for short windows.
    psd : callable, optional
        The shape of the source's spectrum, a function of the emitted frequency in Hz. The default
        is white.
    cached : bool, default True
        Whether maps are kept on disk when ``acoular.config.global_caching`` is 'individual'.

    Attributes
    ----------
    digest : str
        A digest of all settings. Its listeners hear of every change of one.

    References
    ----------
    Kasess, Kreuzer and Waubke (2026), arXiv:2606.02127.

    Examples
    --------
    >>> spectra = LoeveSpectra(source=samples, num_tapers=16)  # doctest: +SKIP
    >>> LoeveCorrelation(freq_data=spectra, steer=steer).synthetic(1000)  # doctest: +SKIP
    """

    freq_data = Instance(LoeveEstimate)
    steer = Instance(MovingSteer25D)
    seed = Range(0, None, 0)
    num_pairs = Range(1, None, 1)
    taper_effect = Bool(False)
    psd = Callable()
    cached = Bool(True)
    digest = digest_property("freq_data", "steer")

    __repr__ = settings_repr

    def frequencies(self, f: float) -> tuple[float, Floats]:
        """Return the f and f′ in Hz at which the map for `f` compares model and estimate.

        All are multiples of 1/T. The f′ are drawn from between f and f plus the greatest
        difference that the Doppler effect makes between the two microphones. That range is
        extended by 0.4 Hz for each m/s of the speed; on both sides if there is no difference.

        Parameters
        ----------
        f : float
            The received frequency in Hz.

        Returns
        -------
        f : float
            The multiple of 1/T that is nearest to `f`, for the first microphone of each pair.
        f2 : numpy.ndarray
            f′ in Hz for the second one, shape ``(mics, mics, num_pairs)``.
        """
        scene, windows = self._inputs(f)
        f, bins = self._draw(scene, windows[0], f)
        return f, bins / windows[0].duration

    def synthetic(self, f: float) -> Floats:
        """Compute the map at one frequency.

        Parameters
        ----------
        f : float
            The received frequency in Hz. It is rounded to a multiple of 1/T, as in the paper.

        Returns
        -------
        numpy.ndarray
            ``|r|`` from 0 to 1, in the grid's shape.
        """
        scene, windows = self._inputs(f)
        f, bins = self._draw(scene, windows[0], f)
        observed = Observations.all_pairs(f, bins / windows[0].duration)
        usable = ~scene.field.blocked(scene.rows)[scene.row]
        _warn_of_doubts(scene, usable, bins, windows[0].duration)
        if (count := sum(len(each.tapers) for each in self.freq_data._records())) < _LEAST_TAPERS:
            warn(
                f"The estimate is a mean over only {count} taper{'s' * (count > 1)}, so |r| is low "
                "even at a lone source, and means little. Give LoeveSpectra num_tapers=16, or "
                "average several pass-bys with LoeveAverage."
            )
        psd, psd_values = self._density(scene, observed, windows)
        tapers = windows if self.taper_effect else None
        model_key = content_digest(self.steer._key(), observed, tapers, psd_values)

        entry = CacheEntry("LoeveCorrelation", "", self.cached)
        if entry.in_use:
            entry = replace(entry, key=content_digest(model_key, self.freq_data._key()))
        if not (stored := entry.load()):
            stored = {"map": np.zeros(len(usable))}
            if usable.any():
                estimate = self.freq_data._entries(f, bins.ravel(), observed.n, observed.m)
                correlate = self._model(model_key, scene.only(usable), observed, tapers, psd)
                stored["map"][usable] = np.minimum(correlate(unit(estimate)), 1.0)
            entry.save(stored)
        return stored["map"].reshape(self.steer.grid.shape)

    def _inputs(self, f: float) -> tuple[Scene, list[TaperSet]]:
        """Return the scene and the records' tapers, after a check that they suit `f` Hz."""
        check_inputs(self.freq_data, self.steer)
        scene = self.steer._scene("LoeveCorrelation")
        windows = taper_sets(self.freq_data._records())
        nyquist = self.freq_data.sample_freq / 2
        if not 0 < f < nyquist:
            raise ValueError(
                f"The frequency {f:g} Hz is outside the record's range. Choose one between 0 and "
                f"{nyquist:g} Hz."
            )
        if len(durations := {window.duration for window in windows}) > 1:
            raise ValueError(
                f"The pass-bys' windows last from {min(durations):g} to {max(durations):g} s, so "
                "their DFTs have no common frequencies. Give them all the same duration."
            )
        return scene, windows

    def _draw(self, scene: Scene, window: TaperSet, f: float) -> tuple[float, Ints]:
        """Round `f` to a DFT bin, and draw the DFT bins of f′ for each pair of microphones."""
        last = (window.tapers.shape[1] - 1) // 2
        f = min(max(round(f * window.duration), 1), last) / window.duration
        return f, draw_bins(scene, f, window.duration, last, self.num_pairs, self.seed)

    def _density(
        self, scene: Scene, observed: Observations, windows: list[TaperSet]
    ) -> tuple[Density | None, Floats | None]:
        """Return `psd` scaled to a peak of 1, and samples of it for the cache key.

        It is held constant outside the emitted frequencies that reach the observed ones. Both
        results are None for a white source.
        """
        if (psd := two_sided(self.psd)) is None:
            return None, None
        extra = 2 * max(window.bandwidth for window in windows) if self.taper_effect else 0.0
        low, high = min(observed.f, observed.f2.min()), max(observed.f, observed.f2.max())
        decay_rate = COARSE.decay / scene.distance.min()
        band = emitted_band(scene, max(low - extra, low / 2), high + extra, decay_rate)
        values = psd(np.linspace(*band, _KEY_SAMPLES)).real
        if not (peak := values.max()):
            raise ValueError(
                f"psd is zero from {max(band[0], 0):.0f} to {band[1]:.0f} Hz, so the model has no "
                f"sound at {observed.f:g} Hz. Choose a frequency that the source emits."
            )
        return lambda emitted: psd(np.clip(emitted, *band)) / peak, values

    def _model(
        self,
        key: str,
        scene: Scene,
        observed: Observations,
        tapers: list[TaperSet] | None,
        psd: Density | None,
    ) -> Correlator:
        """Build the correlator of the model, or recall it if the steering's `key` is the same."""
        known = _models.get(self.steer)
        if known is None or known[0] != key:
            if tapers is None:
                known = key, plain_correlator(scene, observed, psd)
            else:
                known = key, tapered_correlator(scene, observed, tapers, psd)
            _models[self.steer] = known
        return known[1]


def _warn_of_doubts(scene: Scene, usable: Bools, bins: Ints, duration: float) -> None:
    """Warn of ghosts at the period vT, and of what else the window cannot resolve."""
    length, period = np.ptp(scene.x), scene.speed * duration
    if length > period:
        warn(
            f"The grid is {length:.4g} m long, and the correlation has the period vT = "
            f"{period:.4g} m along the track, so sources have ghosts at that distance. Use a "
            "longer window or a shorter grid. taper_effect weakens the ghosts."
        )
    elif length > 1e-6 and np.ptp(bins) == 0:
        warn(
            f"In a window of {duration:g} s, all pairs have the same f′, so the map cannot tell "
            "places along the track apart. Use a longer window."
        )
    if count := np.count_nonzero(~usable):
        warn(
            f"{count} of {len(usable)} grid points are below the ground or inside a body, and are "
            "masked with zero."
        )
