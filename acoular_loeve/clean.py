"""Inversion by coherent removal of sources."""

from traits.api import Range, Union

from ._cache.lines import Solver
from ._maths.beamforming.focusing import Focuser
from ._maths.covariance.selection import Limits
from .inversion import Inversion


class LoeveClean(Inversion):
    """The sources of a pass-by, found by taking their signals out of the microphones' signals.

    Each source is found once, from all frequencies together, at a position that need not be a grid
    point. All sources' signals are then fitted together, and give the levels in every band. Nothing
    is assumed about their spectra or correlation. The search ends when no peak stands out from the
    noise and from the misfit of the model, or lies within `dynamic_range`. In the maps, a source's
    power goes to the nearest grid point.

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
        a further search, up to the end of its octave. In free field the default is where the
        Rayleigh distance is about two steps of the grid, and 5657 Hz at most. With another
        propagation model it is zero. Set it to the top of the highest band that you will ask for.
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

    def _check_settings(self, mics: int) -> None:
        super()._check_settings(mics)
        if mics < 2:
            raise ValueError("LoeveClean needs at least two microphones. Use LoeveBeamformer.")

    def _solver(self, focuser: Focuser) -> Solver:
        limits = Limits(10 ** (-self.dynamic_range / 10), self.max_sources)
        self._start_searches(focuser, limits)
        return self._searches.maps
