"""The signals of sources on a moving vehicle, as a stage of an Acoular chain."""

from collections.abc import Iterator

import acoular as ac

import numpy as np
from traits.api import CArray, Instance, Property, Str, Tuple

from ._adapters.copies import KeepsSamples
from ._base.locks import lock_of
from ._base.reprs import settings_repr
from ._base.typing import Floats
from ._base.warnings import warn
from ._cache.digest import digest_property
from ._maths.model.moving_points import MovingPoints
from ._maths.signals.emission import waveform
from ._maths.signals.excerpt import Excerpt
from ._maths.signals.separation import Separation, band_edges
from .maps import check_inputs
from .spectra import LoeveSpectra
from .steering import MovingSteer25D


class SourceSignals(ac.TimeOut, KeepsSamples):
    """What sources at known positions on the vehicle emit, each apart from the others.

    Sample k of a channel is the pressure that the source would give at rest, at the steering's
    reference distance, at the emission time k/fs. So it has no Doppler shift and does not swell as
    the source passes. It is zero while the source is beyond `max_angle`, and where its sound was
    not recorded. The signals are fitted together, by a multichannel Wiener filter. A source
    that is not among `positions` comes through as it does in a delay-and-sum beamformer, and
    sources that the array cannot tell apart at some frequency each get their common sound there.

    Parameters
    ----------
    source : acoular.SamplesGenerator
        The microphones' signals in Pa.
    steer : MovingSteer25D
        The motion and the propagation. Its grid is not used, and may be left out.
    positions : array_like, shape (3, n)
        One source for each channel, in the grid's coordinates.

    Attributes
    ----------
    num_channels : int
        The number of positions.
    sample_freq, num_samples
        Those of `source`.
    digest : str
        A digest of all settings and samples. Its listeners hear of every change of a setting.

    See Also
    --------
    LoeveClean : Its ``sources`` give the positions.

    References
    ----------
    Benesty, Chen and Huang (2008), Microphone Array Signal Processing, Springer.
    """

    source = Instance(ac.SamplesGenerator)
    steer = Instance(MovingSteer25D)
    positions = CArray(dtype=float, shape=(3, None), value=np.zeros((3, 0)))
    num_channels = Property()
    digest = digest_property("source", "steer")

    _known = Tuple(Str(), Instance(np.ndarray), transient=True, derived=True)

    __repr__ = settings_repr

    def _get_num_channels(self) -> int:
        return self.positions.shape[1]

    def result(self, num: int = 128) -> Iterator[Floats]:
        """Yield the signals in Pa, in new blocks of shape (`num`, positions) and a shorter last."""
        with lock_of(self):
            if self._known[0] != self.digest:
                signals = self._separate()
                self._known = self.digest, signals  # reading may change a source's state
            signals = self._known[1]
        for start in range(0, len(signals), num):
            yield signals[start : start + num].copy()

    def _separate(self) -> Floats:
        """Fit the signals, and return them in Pa; shape (samples, positions)."""
        if self.source is None or self.steer is None or not self.positions.size:
            raise ValueError(
                "SourceSignals needs source (the microphones' signals), steer (a MovingSteer25D) "
                "and positions of the shape (3, n)."
            )
        if not np.isfinite(self.positions).all():
            raise ValueError("positions must be finite numbers.")
        steer = self.steer.clone_traits(copy="ref")
        steer.grid, steer.ref = ac.ImportGrid(pos=self.positions), self.steer.ref
        spectra = LoeveSpectra(source=self.source, cached=False)
        check_inputs(spectra, steer)
        (record,) = spectra._records()
        scene = steer._during([record])
        _check_positions(scene)

        highest = record.sample_freq / 2
        excerpt = Excerpt.of(record, scene, highest)
        separation = Separation(excerpt, band_edges(excerpt, highest))
        separation.sources = [separation.candidate(scene.point(i)) for i in range(len(scene.x))]
        separation.settle()
        times = np.arange(len(record.samples)) / record.sample_freq
        signals = np.column_stack([waveform(source, times) for source in separation.sources])
        if len(silent := [i for i, s in enumerate(separation.sources) if not s.weight.any()]):
            warn(
                f"The positions {silent} never pass the array during the record (within "
                "max_angle), and their channels are zero. Check the trajectory."
            )
        return signals


def _check_positions(scene: MovingPoints) -> None:
    if len(blocked := np.flatnonzero(scene.field.blocked(scene.rows)[scene.row])):
        raise ValueError(
            f"The positions {blocked.tolist()} are below the ground or inside a body. Move them."
        )
    if len(np.unique(scene.positions, axis=0)) < len(scene.x):
        raise ValueError("Two positions are the same, and cannot be separated. Give each once.")
