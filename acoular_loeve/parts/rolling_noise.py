"""What a result holds of a train's rolling noise."""

from dataclasses import dataclass

from acoular_loeve._base.typing import Floats
from acoular_loeve._maths.railway.findings import Finding

from .part import Levels

__all__ = ["Finding", "RollingNoise", "RollingPart"]


@dataclass(frozen=True, eq=False)
class RollingPart:
    """What only a train's track or its wheels have. Their other levels are in the `Breakdown`.

    Attributes
    ----------
    sound_power_per_axle, sound_power_per_metre : Levels
        In dB re 1 pW, for each axle and for each metre between the buffers.
    pass_by_level : Levels
        L_peq,Tp at the receiver in each band, and L_pAeq,Tp as its `total_a`; in dB re 20 µPa.
    """

    sound_power_per_axle: Levels
    sound_power_per_metre: Levels
    pass_by_level: Levels


@dataclass(frozen=True, eq=False)
class RollingNoise:
    """The axles, the rail's wave and the bad wheels of one pass-by.

    Attributes
    ----------
    axles : numpy.ndarray
        The x of each axle on the map in m, rising.
    axle_levels : numpy.ndarray
        The A-weighted level of each axle, with its wheels and the track that they excite, in dB
        above the train's median. Beside a much louder axle it is up to 3 dB too high.
    findings : tuple of Finding
        The flats, polygons and squeals, each with `kind`, `axle`, `side`, `frequency`, `order`,
        `order_uncertainty` and `excess`.
    decay_rate, wave_speed : numpy.ndarray, shape (bands,)
        Those of the rail's vertical bending wave, in dB/m and m/s; NaN where the record does not
        determine them. They come from the sound under the train, and are no measurement to
        EN 15461.
    decay_rate_interval, wave_speed_interval : numpy.ndarray, shape (2, bands)
        The lower and the upper end of their 90 % intervals.
    track, wheels : RollingPart
        Their sound power for each axle and each metre, and their L_pAeq,Tp.
    pass_by_level : Levels
        L_peq,Tp and L_pAeq,Tp of the whole train at the receiver.
    pass_by_time : numpy.ndarray, shape (2,)
        T_p: the times in s at which the receiver hears the first and the last buffer pass.
    buffers : numpy.ndarray, shape (2,)
        Their x on the map in m.
    rail_height, wheel_diameter : float
        As they were given, in m.
    """

    axles: Floats
    axle_levels: Floats
    findings: tuple[Finding, ...]
    decay_rate: Floats
    wave_speed: Floats
    decay_rate_interval: Floats
    wave_speed_interval: Floats
    track: RollingPart
    wheels: RollingPart
    pass_by_level: Levels
    pass_by_time: Floats
    buffers: Floats
    rail_height: float
    wheel_diameter: float

    def __repr__(self) -> str:
        return f"<RollingNoise: {len(self.axles)} axles, {len(self.findings)} findings>"
