"""Inversion by coherent removal of sources.

It explains the microphones' signals as

    p = Σ_ℓ H_ℓ x_ℓ + r

x_ℓ is the signal of source ℓ, H_ℓ its way to the microphones, and r the residual. The steps are in
`_maths`:

1. `clean` adds a source at each peak of the residual's map.
2. `signals` fits x, which de-Dopplerises the sound, and subtracts H x.
3. `covariance` fits the sources' positions and kinds, and in the end their levels.
"""

from traits.api import Bool, Range, Union

from ._cache.lines import Solver
from ._maths.beamforming.focusing import Focuser
from ._maths.covariance.selection import Limits
from .inversion import Inversion


class LoeveClean(Inversion):
    """The sources of a pass-by, each with its position, its kind and its own spectrum.

    Peaks of the map propose sources, whose signals are taken out of the microphones' signals. A fit
    of the short-time cross-spectra then places them freely, also in depth, decides whether each is
    a monopole, a dipole or a line, and gives its level in every band. Nothing is assumed about the
    spectra. The search ends when no peak stands out from the noise and from the misfit of the
    model, or lies within `dynamic_range`. In the maps, a source's power goes to the nearest grid
    point.

    Parameters
    ----------
    freq_data : LoeveSpectra or LoeveAverage
        The estimate of the Loève spectrum.
    steer : MovingSteer25D
        The model of the moving grid.
    dynamic_range : float, default 40
        How far below a band's strongest source others are looked for, in dB.
    max_sources : int, optional
        The most sources in one octave, strongest first. The default sets no limit.
    search_limit : float, optional
        The emitted frequency in Hz up to which the sources are looked for. A band above it starts
        a further search, up to the end of its octave. In free field and above a `Ground` the
        default is where the Rayleigh distance is about two steps of the grid, and 5657 Hz at most.
        With another propagation model it is zero. Set it to the top of the highest band with sound.
    z_range : (float, float), optional
        The least and the greatest z in m, in the grid's coordinates, at which a source may lie. By
        default a source leaves a plane grid only as far as the record demands, and by half its
        distance at most. It needs `FreeField` or `Ground`.
    r_diag, r_diag_norm, precision, cached
        As for `LoeveBeamformer`.

    Attributes
    ----------
    result : array_like, shape (lines, grid points)
        The map in Pa² of each line of ``freq_data.fftfreq()``, computed when it is indexed.
    digest : str
        A digest of all settings and samples.

    See Also
    --------
    SourceSignals : The waveforms of the sources that were found.
    LoeveNNLS : For a map of how an extended source's power is spread.

    References
    ----------
    Cousson, Leclère, Pallas and Bérengier (2019), A time domain CLEAN approach for the
    identification of acoustic moving sources, J. Sound Vib. 443, 47-62.
    """

    dynamic_range = Range(0.0, 80.0, 40.0, exclude_low=True)
    max_sources = Union(None, Range(1))

    _only_in_bands = Bool(True, transient=True, derived=True)

    def _check_settings(self, mics: int) -> None:
        super()._check_settings(mics)
        if mics < 2:
            raise ValueError("LoeveClean needs at least two microphones. Use LoeveBeamformer.")

    def _solver(self, focuser: Focuser) -> Solver:
        limits = Limits(10 ** (-self.dynamic_range / 10), self.max_sources)
        self._start_searches(focuser, limits)
        return self._searches.maps
