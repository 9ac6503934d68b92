"""The slope of a straight path against the array's plane, such as an aircraft's glide slope.

Source k is at p_k + (u, v, w) τ at the emission time τ, which counts from the middle of the pass.
The fit maximises the power of a focus that follows each source, and the slope is atan(w/u).

The speed is taken as steady. At the distance d, an acceleration a looks like the slope −a d/2u²,
and an array that is small against d cannot tell the two apart.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from acoular_loeve._base.typing import Floats

from .fit import STRETCHES, half_width
from .focus import MovingFocus, by_parameters, maximise
from .frames import EDGE, Trackside

#: The highest frequency, in wavelengths over the array's size. In the band of the search for a
#: pass-by, one beam holds several sources. Their middle wanders with their directivity, and passes
#: for a slope of over 1° and for a speed that is off by 3 %.
WAVELENGTHS = 72.0
#: So many sources are followed, each in so many frames.
_SOURCES, _FRAMES = 6, 64
#: The sine of the widest angle in each pass. A narrow beam stays on its source only as far as the
#: last pass has got the path right.
_WIDEST = (0.3, 0.45, 0.6, EDGE, EDGE)
#: A slight pull towards the start settles what the data leave open, such as y for a line array.
_PULL = 1e-5


def fit_velocity(
    side: Trackside, sources: Floats, passing_time: float, velocity: Floats
) -> tuple[Floats, Floats]:
    """Refine a `velocity` (3,) in m/s that is roughly along x, and give its 90 % half widths.

    The `sources` (k, 3), the strongest first, are where they are at the `passing_time` in s.
    """
    side, sources = replace(side, wavelengths=WAVELENGTHS), sources[:_SOURCES]
    length, terms = side.frame_at(abs(velocity[0])), np.r_[velocity, np.zeros(2 * len(sources))]
    pull = _PULL * np.eye(len(terms))
    for sine in _WIDEST:
        x = side.centre[0] + side.depth * np.tan(np.arcsin(np.linspace(-sine, sine, _FRAMES)))
        tau = (x - sources[:, :1]).ravel() / velocity[0]
        owner = np.eye(len(sources)).repeat(_FRAMES, axis=0)
        # The derivatives of each frame's focus by u, v, w, and by each source's x and y.
        chain = np.dstack([tau[:, None, None] * np.eye(3), np.kron(owner[:, None], np.eye(3, 2))])
        places = owner @ sources + chain @ terms
        travel = side.travel(places)
        arrivals = passing_time + tau[:, None] + travel
        margin = side.duration / 2 - length / side.sample_freq
        kept = abs(arrivals.mean(axis=1) - side.duration / 2) < margin
        tau, chain, places = tau[kept], chain[kept], places[kept]

        focus = MovingFocus(side, arrivals[kept], length)
        spectrum = np.maximum((focus.evenness * focus.power(travel[kept])).sum(axis=0), 0)
        # The narrow beams of high frequencies are the ones that hold a single source.
        weights = spectrum * focus.freqs**2
        weights = focus.evenness * weights / (weights @ spectrum + 1e-30)
        # A unit of the fit's parameters moves the focus by half a beam width.
        units = side.depth * side.steps[0] / np.sqrt((chain**2).sum(axis=1).mean(axis=0) + 1e-9)
        model = partial(_moved, places, chain * units)
        step = maximise(focus, weights, model, np.zeros(len(terms)), pull)
        terms += units * step

    # The jackknife takes a Newton step without each stretch of time.
    places, levers = model(step)
    slope, curvature = focus.shape(places, 3).weighted(weights)
    stretches = np.array_split(np.argsort(tau), STRETCHES)
    parts = [by_parameters(levers[j], slope[j], curvature[j]) for j in stretches]
    gradients, hessians = (sum(each) - np.array(each) for each in zip(*parts, strict=True))
    changes = units[:3] * np.linalg.solve(pull - hessians, gradients[..., None])[:, :3, 0]
    return terms[:3], np.array([half_width(each) for each in changes.T])


def _moved(places: Floats, levers: Floats, step: Floats) -> tuple[Floats, Floats]:
    """See `focus.PathModel`."""
    return places + levers @ step, levers
