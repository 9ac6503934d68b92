"""What the self-check has found, and how a file holds it."""

from dataclasses import dataclass, fields
from typing import Literal

import h5py
import numpy as np

from acoular_loeve._base.hdf5 import add_array
from acoular_loeve._base.typing import Bools, Floats, Ints

#: The name of the group in a result's file, and in that of a calibration.
GROUP = "check"
#: The units of the fields that have one. An uncertainty has that of its value.
_UNITS = {
    **dict.fromkeys(("mics", "distance", "ground", "at_rest"), "m"),
    **{"gain": "dB", "delay": "s", "time": "s", "band": "Hz", "yaw": "°", "sound_speed": "m/s"},
    **{"at_rest_levels": "dB(A)", "faults": "text"},
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SelfCheck:
    """The channels and the geometry, as the loudest sources of a pass-by show them.

    The arrays have one value for each valid channel, in the recording's order. An uncertainty is
    the half width of the 90 % interval. What the record does not determine is NaN.

    Attributes
    ----------
    channels : numpy.ndarray of int
        The channels' numbers, counted from 0 with the invalid ones.
    mics : numpy.ndarray, shape (3, channels)
        The microphones' positions in m, as they were given.
    order : numpy.ndarray of int
        For each microphone, the index of the channel that carries it.
    gain, delay : numpy.ndarray
        By how many dB a channel is louder than the median, and by how many s it is later.
    polarity : numpy.ndarray of int
        −1 for a channel that is inverted against the majority, and otherwise 1.
    drift : numpy.ndarray
        By how many s the delay grows in a second.
    time : float
        The time in the recording, in s, at which `delay` holds.
    coherence : numpy.ndarray
        The part of a channel's sound that the fitted sources explain, after its correction.
    usable : numpy.ndarray of bool
        False for a channel that has nothing in common with the others.
    faults : numpy.ndarray of str
        Those of 'order', 'polarity', 'gain', 'delay', 'drift' and 'coherence' that a channel has.
    is_clear : bool
        Whether the sound was clear enough to test each channel. If not, gains and delays are zero.
    band : numpy.ndarray, shape (2,)
        The frequencies in Hz between which the sound was used.
    yaw, yaw_uncertainty : float
        The degrees by which the array is turned about `yaw_axis`, against `mics`.
    yaw_axis : numpy.ndarray, shape (3,)
        The direction across the track in the plane of the sources: y, for a track along x.
    distance, distance_uncertainty : float
        The distance in m of the loudest sources' plane from the microphones' origin.
    sound_speed, sound_speed_uncertainty : float
        In m/s.
    ground : float
        The y in m of the plane in which the sources are mirrored.
    at_rest : numpy.ndarray, shape (sources, 3)
        The places in m of sources at rest, in the microphones' coordinates. An array tells their
        direction far better than their distance.
    at_rest_levels : numpy.ndarray
        Their A-weighted levels in dB at the array; NaN for one that was left in the recording.
    """

    channels: Ints
    mics: Floats
    order: Ints
    gain: Floats
    polarity: Ints
    delay: Floats
    drift: Floats
    time: float
    coherence: Floats
    usable: Bools
    faults: np.ndarray
    is_clear: bool
    band: Floats
    yaw: float
    yaw_uncertainty: float
    yaw_axis: Floats
    distance: float
    distance_uncertainty: float
    sound_speed: float
    sound_speed_uncertainty: float
    ground: float
    at_rest: Floats
    at_rest_levels: Floats

    def __repr__(self) -> str:
        faulty = np.count_nonzero(self.faults)
        return f"<SelfCheck: {len(self.channels)} channels, {faulty} of them faulty>"

    def _corrected(self, name: Literal["distance", "sound_speed"], given: float) -> float:
        """Return the fitted value if the `given` one is outside its interval, or else that."""
        fitted, uncertainty = getattr(self, name), getattr(self, f"{name}_uncertainty")
        return fitted if abs(fitted - given) > uncertainty else given


def write_check(file: h5py.File, check: SelfCheck) -> None:
    """Add a check to a file."""
    for each in fields(check):
        values = getattr(check, each.name)
        unit = _UNITS.get(each.name.removesuffix("_uncertainty"), "1")
        values = values.astype(bytes) if unit == "text" else values
        add_array(file, f"{GROUP}/{each.name}", values, unit)


def read_check(file: h5py.File) -> SelfCheck | None:
    """Read the check in a file; None if it has none."""
    if GROUP not in file:
        return None
    values = {each.name: file[GROUP][each.name][()] for each in fields(SelfCheck)}
    values["faults"] = values["faults"].astype(str)
    return SelfCheck(**{name: v if np.ndim(v) else v.item() for name, v in values.items()})
