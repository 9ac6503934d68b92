"""The self-check's warnings: the fault, its cost and the remedy."""

from collections.abc import Iterator

import numpy as np

from acoular_loeve._base.levels import third_name
from acoular_loeve._base.listing import runs, span
from acoular_loeve._base.typing import Floats, Ints
from acoular_loeve._maths.check.diagnosis import ArrayDiagnosis
from acoular_loeve._maths.check.layout import PACE
from acoular_loeve._maths.check.segment import TYPICAL
from acoular_loeve._maths.check.verdict import microphones, mirror_plane, unevenness
from acoular_loeve.array.check import SelfCheck
from acoular_loeve.results import MapResult
from acoular_loeve.settings import MapSettings

#: What was given is contradicted if the fit is off by this much, and by `_SURE` intervals more.
#: Less is usual in the field and costs under 0.5 dB: in degrees, as parts of the value, and in m.
_YAW, _DISTANCE, _SOUND_SPEED, _SPEED, _GROUND = 3.5, 0.04, 0.025, 0.05, 0.1
_SURE = 1.5
#: Channels are uneven if that scatters this part of their sound, which gives false sources.
_UNEVEN = 0.2
#: Beyond this many times the vehicle's distance, a source has only a direction.
_FAR = 20.0
#: The listed sources explain little of a band below this share.
_LITTLE = 0.2

SCRAMBLED = (
    "The channels' order does not fit the microphones' table: those that sound most alike are far "
    "apart in it. Check that the table is this array's, and list the channels in its order in "
    "`channels`."
)


def of_the_channels(
    found: ArrayDiagnosis, check: SelfCheck, settings: MapSettings
) -> Iterator[str]:
    """Yield a warning for each kind of fault of the channels, with its cost and remedy."""
    if not found.is_clear and not found.wiring.changes_samples:
        return
    state, mended = microphones(found), settings.self_calibrate
    for name, (chosen, cost) in state.faults.items():
        channels = np.sort(check.order[chosen])
        what, remedy = _fault(name, check, channels, found.fit.excerpt.record.sample_freq, settings)
        if mended:
            done = "goes on without" if name == "coherence" else "has corrected"
            yield f"{what}. `self_calibrate` {done} that."
        else:
            size = "over 20" if cost >= 20 else f"about {abs(cost):.1f}"
            yield (
                f"{what}. Levels read {size} dB too {'low' if cost > 0 else 'high'}, and false "
                f"sources may appear. Give `self_calibrate`, or {remedy}."
            )
    gain, delay, scattered = unevenness(found, state)
    # The delays of a fit that has not settled still hold the errors of its sources' positions.
    if scattered > _UNEVEN and found.is_exact and not (mended or found.is_cut_short):
        yield (
            f"The channels are uneven, by {gain:.1f} dB in gain and {1e6 * delay:.0f} µs in delay "
            f"(rms). That takes about {-10 * np.log10(1 - scattered):.1f} dB from a source at "
            f"{TYPICAL * check.band[1]:.0f} Hz and scatters it over the map. Give `self_calibrate`."
        )


def _fault(
    name: str, check: SelfCheck, chosen: Ints, rate: float, settings: MapSettings
) -> tuple[str, str]:
    """Describe the fault `name` of the `chosen` channels. Returns that text and the remedy."""
    numbers = runs(check.channels[chosen])
    who = f"Channel {numbers}" if len(chosen) == 1 else f"Channels {numbers}"
    verb, has = ("is", "has") if len(chosen) == 1 else ("are", "have")
    if name == "order":
        # `channels` lists the invalid ones too.
        order = np.arange(max((*check.channels, *settings.invalid_channels)) + 1)
        order[check.channels] = check.channels[check.order]
        return f"{who} are in the wrong order", _reorder(order, settings)
    if name == "polarity":
        return f"{who} {has} inverted polarity", "a negative `calibration` there"
    if name == "gain":
        what = f"{who} {has} a gain of {span(check.gain[chosen], '+.1f')} dB against the others"
        return what, "correct the `calibration`"
    if name == "delay":
        delays = check.delay[chosen]
        way = "late" if delays.min() > 0 else "early" if delays.max() < 0 else "late or early"
        size = np.abs(delays)
        what = f"{who} {verb} {way} by {span(1e3 * size, '.2f')} ms"
        return f"{what} ({span(rate * size, '.1f')} samples)", "synchronise the recorders"
    if name == "drift":
        what = f"{who} drift against the others, by {1e6 * np.median(check.drift[chosen]):.0f} ppm"
        return what, "give the recorders one clock"
    what = f"{who} {has} no coherence with the others (dead, noisy, or not where the table says)"
    return what, f"add {','.join(map(str, check.channels[chosen]))} to `invalid_channels`"


def _reorder(order: Ints, settings: MapSettings) -> str:
    """Word the remedy that puts the channels in some `order`, in the user's own numbering."""
    if settings.channels is not None and len(settings.channels) >= len(order):
        named = [*(settings.channels[n] for n in order), *settings.channels[len(order) :]]
        return f"`channels` {','.join(map(str, named))}"
    listed = ",".join(map(str, order))
    return (
        f"take the array's channels in the order {listed}"
        if settings.extra_channels
        else f"`channels` {listed}"
    )


def of_the_geometry(
    found: ArrayDiagnosis, check: SelfCheck, settings: MapSettings, floor: float | None
) -> Iterator[str]:
    """Say where the record contradicts the settings, or a ground at y = `floor`."""
    ratio = check.distance / settings.distance
    is_far = _is_off(ratio - 1, _DISTANCE, check.distance_uncertainty / settings.distance)

    def remedy(own: str) -> str:
        return (
            "`self_calibrate` uses that."
            if settings.self_calibrate
            else f"{own}, or give `self_calibrate`."
        )

    # Within `z_range` each source gets its own depth. Only an estimated speed needs the plane.
    near, far = settings.z_range or (np.inf, np.inf)
    if is_far and not (settings.exact and near <= check.distance <= far):
        yield (
            f"The wave fronts put the loudest sources at a distance of {check.distance:.2f} ± "
            f"{check.distance_uncertainty:.2f} m, and not {settings.distance:g} m. That changes "
            f"levels by {20 * np.log10(ratio):+.1f} dB, and places and an estimated speed by "
            f"{100 * (ratio - 1):+.0f} %. {remedy('Correct `distance`')}"
        )
    if _is_off(check.yaw, _YAW, check.yaw_uncertainty):
        yield (
            f"The array is turned against the track by a yaw of {check.yaw:.1f}° ± "
            f"{check.yaw_uncertainty:.1f}°, which shifts and blurs the sources. "
            + remedy("Turn the microphones' table")
        )
    c = settings.sound_speed
    if _is_off(check.sound_speed - c, _SOUND_SPEED * c, check.sound_speed_uncertainty):
        yield (
            f"The speed of sound is {check.sound_speed:.0f} ± {check.sound_speed_uncertainty:.0f} "
            f"m/s and not {c:g} m/s, or else the microphones' table is out of scale. That blurs "
            f"the sources and changes an estimated speed. {remedy('Correct `sound_speed`')}"
        )
    errors, margins = found.geometry
    if settings.exact and not is_far and _is_off(errors[PACE], _SPEED, margins[PACE]):
        yield (
            f"At {settings.distance:g} m the sound moves at "
            f"{found.fit.layout.speed * (1 + errors[PACE]):.3g} m/s, and not at the speed that "
            "was given. That blurs the sources and lowers their levels. Correct it, or leave out "
            "`exact`."
        )
    if floor is None and np.isfinite(check.ground):
        yield (
            f"The sources have mirror images in a ground at y = {check.ground:.2f} m. What the map "
            f"shows below that is no source. Give `ground` {check.ground:.2f}."
        )
    elif floor is not None and abs(check.ground - floor) > _ground_margin(found, check, settings):
        yield (
            f"The sources' mirror images put the ground at y = {check.ground:.2f} m, and not at "
            f"{floor:g} m. Correct `ground`."
        )


def _ground_margin(found: ArrayDiagnosis, check: SelfCheck, settings: MapSettings) -> float:
    """Return by how many metres the ground that the mirror images give may be off.

    A source and an image that the array does not resolve may be found anywhere within its beam.
    Their depth below the array is also in proportion to their distance.
    """
    wavelength = settings.sound_speed / (TYPICAL * check.band[1])
    rayleigh = 1.22 * wavelength * settings.distance / found.fit.layout.size
    below = abs(check.mics[1].mean() - check.ground)
    of_distance = below * np.fmax(check.distance_uncertainty / settings.distance, _DISTANCE)
    return _GROUND + of_distance + rayleigh / 2 * (mirror_plane(found.fit)[1] < rayleigh)


def _is_off(error: float, harmless: float, uncertainty: float) -> bool:
    """Test whether an `error` is surely more than `harmless`. It is not if it is NaN."""
    return bool(abs(error) > harmless + _SURE * uncertainty)


def of_sound_at_rest(check: SelfCheck, distance: float, unit: str) -> Iterator[str]:
    """Yield a warning for each source that does not move."""
    for place, level in zip(check.at_rest, check.at_rest_levels, strict=True):
        where = "({:z.1f}, {:z.1f}, {:z.1f}) m".format(*place)
        if (length := np.linalg.norm(place)) > _FAR * distance:
            where = "({:z.2f}, {:z.2f}, {:z.2f}), far away or in the cables,".format(
                *place / length
            )
        if np.isnan(level):
            yield (
                f"Sound comes from a place at rest, towards {where} but not all the time. It may "
                "be a machine, an echo or a rail. It stays in the map as a streak along the track."
            )
        else:
            yield (
                f"A source at rest towards {where} gives {level:.0f} {unit} at the array. Its "
                "sound was taken out, and it is not listed. Sources that cross its direction may "
                "read up to 1 dB too low."
            )


def of_the_misfit(bands: Floats, explained: Floats) -> Iterator[str]:
    """Yield a warning for the bands in which the listed sources explain little of the sound."""
    if (little := explained < _LITTLE).any():
        yield (
            f"The listed sources explain only {span(100 * explained[little], '.0f')} % of the "
            f"sound at the microphones at {', '.join(map(third_name, bands[little]))} Hz. The rest "
            "is noise, sound that is spread out or beyond the grid, or lost to turbulence or a "
            "wrong geometry. Do not take the list for the whole vehicle there."
        )


def summary(result: MapResult) -> Iterator[str]:
    """Yield the check's lines in the command's overview."""
    if (check := result.check) is not None and check.is_clear:
        fitted = (
            ("yaw {:z.1f} ± {:.1f}°", check.yaw, check.yaw_uncertainty),
            ("distance {:.2f} ± {:.2f} m", check.distance, check.distance_uncertainty),
            ("sound {:.0f} ± {:.0f} m/s", check.sound_speed, check.sound_speed_uncertainty),
        )
        known = [text.format(*values) for text, *values in fitted if np.isfinite(values[0])]
        faulty = np.count_nonzero(check.faults)
        state = f"{faulty or 'none'} of {len(check.channels)} channels found faulty"
        yield f"Check   {', '.join([state, *known])}"
    elif not result.settings.get("self_check", True):
        yield "Check   turned off"
    else:
        yield "Check   not made, since the microphones are too few or no source is clear enough"
    if result.explained is not None and result.sources:
        shares = span(100 * result.explained, ".0f")
        yield f"Fit     the sources explain {shares} % of a band's sound"
