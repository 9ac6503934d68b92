"""The small scenes of the comparison: the paper's array and distance, in the band at 1 kHz."""

from dataclasses import replace

from scenes import Scene, Source

_BASE = Scene("base", 100.0, 4.0, 0.3, 10000.0, (2.8, 0.8), range(1), ())

#: A tone in an octave has no statistical scatter, and stays in the band however it is shifted.
CHECK = replace(_BASE, name="check", size=(0.8, 0.8), num=1, sources=(Source(0.2, 0, kind="tone"),))

#: Three sources between the grid points.
THREE = replace(
    _BASE,
    name="three",
    size=(2.8, 2.0),
    sources=(Source(-1.07, 0.53), Source(0.95, 0.68, -3.0), Source(0.13, -0.72, -6.0)),
)

#: Four sources 2 m apart, each 10 dB below the last.
FOUR = replace(
    _BASE,
    name="four",
    size=(2.8, 2.8),
    sources=(Source(-1, -1), Source(1, -1, -10.0), Source(1, 1, -20.0), Source(-1, 1, -30.0)),
)

_LOUD, _WEAK = Source(-1.0, 0.2), Source(1.0, 0.0, -20.0)
_PAIR = replace(_BASE, sources=(_LOUD, _WEAK))
_SLOW = replace(_PAIR, speed=15.0, duration=1.1)

#: A source and one 20 dB below it, under conditions that strain the model or the estimate.
HARD = (
    replace(_PAIR, name="plain"),
    replace(_SLOW, name="braking", acceleration=(-10.0, 0.0, 0.0)),
    replace(_SLOW, name="curve", acceleration=(0.0, 0.0, 11.25)),
    replace(_PAIR, name="narrow band", num=24),
    replace(_PAIR, name="directive", sources=(replace(_LOUD, directivity=4.0), _WEAK)),
    replace(_PAIR, name="impulsive", sources=(replace(_LOUD, kind="bursts"), _WEAK)),
    replace(_PAIR, name="noisy", snr=0.0),
)


def pair(steps: int, across: bool) -> Scene:
    """Two equal sources on the grid, `steps` of it apart, along or across the track."""
    places = 0.2 * (steps // 2 - steps), 0.2 * (steps // 2)
    return replace(
        _BASE,
        name=f"pair {steps} {'across' if across else 'along'}",
        size=(0.8, 2.4) if across else (2.4, 0.8),
        sources=tuple(Source(0.2, at) if across else Source(at, 0.2) for at in places),
    )
