"""The bands and the grid for a recording, where the settings leave them open."""

from collections.abc import Callable
from contextlib import suppress

import acoular as ac

import numpy as np
from scipy.spatial import KDTree

from acoular_loeve._base.levels import third_centre, third_name, third_number
from acoular_loeve._base.typing import Floats
from acoular_loeve._base.warnings import warn
from acoular_loeve.settings import MapSettings
from acoular_loeve.site import Site
from acoular_loeve.steering import MovingSteer25D
from acoular_loeve.tabulated import TabulatedPropagation

#: The upper edge of a third octave, in units of its centre.
_UPPER_EDGE = 2 ** (1 / 6)
#: The bands that are tried however large the grid, at most.
_MOST_BANDS = 10
#: A source's image that is wider than this many metres separates nothing on any vehicle.
_WIDEST_IMAGE = 12.0
#: The bands of traffic and aircraft noise end at 10 kHz, and the work grows with the cube of it.
_HIGHEST_BAND = third_number(10_000)
#: Lines times grid points up to which higher bands are added: for the beamformer about a minute's
#: work. An inversion takes ten times as long for each.
_MOST_VALUES, _MOST_VALUES_TO_INVERT = 1e8, 1e7
#: Bands that were not asked for are searched on a grid of up to so many Rayleigh distances squared.
#: On a train, they would turn minutes into an hour.
_MOST_BEAMS = 2500
#: An array that is narrower than this part of its length is a line.
_THIN = 0.02
#: How far the grid reaches above and below the array, in units of the distance: 31°.
_REACH = 0.6
#: The grid reaches no more metres than these beyond the sources that the estimate has heard. That
#: is from an airliner's engine to its wing tip. At 100 m, the empty sky would take most time.
_WIDEST_MARGIN = 25.0
#: The step is half the width λ d/D of a source's image, or less while the points are this few.
_FEW_POINTS = 10_000
#: Bytes that a map needs for each line and grid point, and for each grid point besides.
_LINE_BYTES, _POINT_BYTES = 12, 200


def choose_bands(
    mics: ac.MicGeom, settings: MapSettings, sample_freq: float, speed: float
) -> Floats:
    """Return the exact centres in Hz of the third octaves that were asked for, or of default ones.

    The default bands reach from `lowest_band` to a wavelength of half the microphones' spacing.
    """
    c, top = settings.sound_speed, highest_usable(settings, sample_freq, speed)
    limit = f"the {third_name(float(third_centre(top)))} Hz band"
    if settings.bands is not None:
        if third_number(settings.bands[-1]) > top:
            raise ValueError(
                f"The {settings.bands[-1]:g} Hz band is Doppler-shifted past half the sampling "
                f"rate. Choose `bands` up to {limit}."
            )
        return third_centre([third_number(f) for f in settings.bands])
    low = third_number(lowest_band(mics, settings))
    if low > top:
        warn(
            f"The sampling rate allows only up to {limit}, where the array resolves little. "
            "Record at a higher rate, or use a larger array."
        )
        return third_centre([top])
    high = min(top, third_number(2 * c / _spacing(mics)), low + _MOST_BANDS - 1)
    return third_centre(np.arange(low, max(low, high) + 1))


def widest_bands(
    bands: Floats,
    settings: MapSettings,
    sample_freq: float,
    speed: float,
    grid_for: Callable[[Floats], ac.RectGrid],
) -> Floats:
    """Extend `bands` upwards as far as the sampling rate allows, and the work stays bearable.

    `bands` are centres in Hz, `sample_freq` is in Hz, and the vehicle's `speed` in m/s. `grid_for`
    builds the grid for some bands.
    """
    most = _MOST_VALUES if settings.method == "beamformer" else _MOST_VALUES_TO_INVERT
    top = min(highest_usable(settings, sample_freq, speed), _HIGHEST_BAND)
    with suppress(MemoryError):
        for number in range(third_number(bands[-1]) + 1, top + 1):
            wider = np.append(bands, third_centre(number))
            if grid_for(wider).size * _count_lines(wider) > most:
                break
            bands = wider
    return bands


def search_limit(
    bands: Floats, steer: MovingSteer25D, settings: MapSettings, sample_freq: float, speed: float
) -> float:
    """Return the emitted frequency in Hz up to which an inversion looks for sources.

    It takes in the bands up to 4 kHz even if they were not asked for. They tell the sources apart,
    so without them a low band's levels would depend on the choice of bands. Beside bodies they are
    left out, since their table of the field would take longer than all the rest.
    """
    top = float(third_centre(min(highest_usable(settings, sample_freq, speed), third_number(4000))))
    rayleigh = steer._moving().resolution(top).min()
    is_small = steer.grid.size * (steer.grid.increment / rayleigh) ** 2 < _MOST_BEAMS
    is_small &= not isinstance(steer.propagation, TabulatedPropagation)
    return max(float(bands.max()), top * is_small) * _UPPER_EDGE


def highest_usable(settings: MapSettings, sample_freq: float, speed: float) -> int:
    """Return the `third_number` of the highest band that Doppler leaves below half the rate."""
    mach = speed / settings.sound_speed
    widest = max([settings.max_angle, *map(abs, settings.angles or ())])
    highest = sample_freq / 2 * (1 - mach * np.sin(np.radians(widest)))
    # A band's edge line may reach beyond the band.
    return int(np.floor(3 * np.log2((highest - line_spacing(highest)) / _UPPER_EDGE / 1000)))


def lowest_band(mics: ac.MicGeom, settings: MapSettings) -> float:
    """Choose the centre in Hz of the lowest band.

    By default its wavelength is half the aperture. A few microphones have grating lobes there that
    only lower bands can tell from a source, so they get twice their spacing. It is shorter if the
    image λd/D would be too wide.
    """
    wavelength = max(mics.aperture / 2, 2 * _spacing(mics))
    if settings.distance is not None:  # a track has yet to give it
        wavelength = min(wavelength, _WIDEST_IMAGE * mics.aperture / settings.distance)
    f = settings.bands[0] if settings.bands else settings.sound_speed / wavelength
    return float(third_centre(third_number(f)))


def _spacing(mics: ac.MicGeom) -> float:
    """Return the median distance in m from a microphone to its nearest neighbour."""
    return float(np.median(KDTree(mics.pos.T).query(mics.pos.T, k=2)[0][:, 1]))


def line_spacing(lowest_band: float) -> float:
    """Choose the spacing of the maps' lines in Hz, so that each band has at least four."""
    return min(20.0, lowest_band * (_UPPER_EDGE - 1 / _UPPER_EDGE) / 4)


def blind_axis(mics: ac.MicGeom) -> int | None:
    """Return the axis of the map that a line of microphones resolves least; None for others."""
    spreads, directions = np.linalg.eigh(np.cov(mics.pos[:2]))
    if spreads[0] > _THIN**2 * spreads[1]:
        return None
    # The motion adds to the resolution along x, so a slanting line still gets a row.
    return 0 if abs(directions[0, 1]) < 0.5 else 1


def choose_grid(
    mics: ac.MicGeom,
    settings: MapSettings,
    bands: Floats,
    passing: tuple[float, float],
    sounding: tuple[float, float] | None,
    heard_y: Floats | None = None,
) -> ac.RectGrid:
    """Choose the limits and the step of the grid on the vehicle, where the settings give none.

    `passing` is the range of x that passes the array during the window, and `sounding` the range
    in which the estimate heard sources. `heard_y` are their y. By default the grid ends above the
    ground.
    """
    site, reach = Site.of(vars(settings)), _REACH * settings.distance
    beyond = min(reach, 0.6 * settings.distance * np.tan(np.radians(settings.max_angle)))
    x = passing[0] - beyond, passing[1] + beyond
    if sounding is not None:
        margin = min(reach, _WIDEST_MARGIN)
        x = tuple(np.clip([sounding[0] - margin, sounding[1] + margin], *x))
    y = mics.pos[1].mean() - reach, mics.pos[1].mean() + reach
    if heard_y is not None and reach > _WIDEST_MARGIN:
        y = heard_y.min() - _WIDEST_MARGIN, heard_y.max() + _WIDEST_MARGIN
    x_range, y_range, blind = settings.x_range, settings.y_range, blind_axis(mics)
    if blind == 0:
        x_range = x_range or (float(np.clip(0, *passing)),) * 2
    elif blind == 1:
        y_range = y_range or (round(float(mics.pos[1].mean()), 6),) * 2
    area = np.ptp(x_range or x) * np.ptp(y_range or y)
    width = settings.sound_speed / bands[-1] * settings.distance / mics.aperture
    # NNLS finds places between the points, and a finer grid would slow it greatly.
    finest = width / 2 if settings.method == "nnls" else width / 4
    step = np.clip(np.sqrt(area / _FEW_POINTS), finest, width / 2)
    if site.bodies:  # the same rows for every pass-by, so that one table of the field serves all
        step = width / 2
    step = settings.step or _round_down(min(step, reach / 10))
    x, y = _on_lattice(x, step), _on_lattice(y, step)
    if (floor := site.ground) is not None:
        y = max(y[0], (np.floor(floor / step + 1e-6) + 1) * step), y[1]
    x, y = _whole_steps(x_range or x, step), _whole_steps(y_range or y, step)
    _require_memory(settings, bands, np.ptp(x) / step + 1, np.ptp(y) / step + 1)
    return ac.RectGrid(
        x_min=x[0], x_max=x[1], y_min=y[0], y_max=y[1], z=settings.distance, increment=step
    )


def _round_down(value: float) -> float:
    """Round down to 1, 2, 2.5 or 5 times a power of ten."""
    power = 10.0 ** np.floor(np.log10(value))
    return float(power * max(m for m in (1, 2, 2.5, 5) if m <= value / power + 1e-9))


def _on_lattice(limits: tuple[float, float], step: float) -> tuple[float, float]:
    return float(np.round(limits[0] / step) * step), float(np.round(limits[1] / step) * step)


def _whole_steps(limits: tuple[float, float], step: float) -> tuple[float, float]:
    """Raise the upper limit to a whole number of steps, or RectGrid would stretch the step."""
    count = max(0.0, np.ceil((limits[1] - limits[0]) / step - 1e-6))
    return limits[0], float(limits[0] + count * step)


def _count_lines(bands: Floats) -> float:
    return float(bands.sum() * (_UPPER_EDGE - 1 / _UPPER_EDGE) / line_spacing(bands[0]))


def _require_memory(settings: MapSettings, bands: Floats, columns: float, rows: float) -> None:
    """Refuse a grid of `columns` × `rows` points for some `bands` in Hz, before it is built."""
    # The railway model maps no lines. It only draws its bands on the grid.
    lines = _count_lines(bands) if settings.rail_height is None else len(bands)
    size = columns * rows * (_LINE_BYTES * lines + _POINT_BYTES) / 1e9
    if size > settings.memory_limit:
        raise MemoryError(
            f"Maps of {columns:.7g} × {rows:.7g} points in {len(bands)} bands would take "
            f"{size:.3g} GB, and the limit is {settings.memory_limit:g} GB. Raise `step`, reduce "
            "`x_range`, `y_range` or `bands`, or raise `memory_limit`."
        )
