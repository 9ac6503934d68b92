"""A steering's geometry, as the self-check takes it."""

from dataclasses import replace
from typing import Any

import numpy as np

from acoular_loeve._maths.check.layout import PassByLayout
from acoular_loeve._maths.check.segment import centred
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve._maths.model.travel import pose_table

from .course import POSE_STEP, poses_at
from .geometry import knot_times, medium, positions

#: Points span a plane if they are this much wider in a second direction than in the third. The
#: normal of a line or a box of points would be arbitrary.
_FLAT = 10.0
#: So many of the grid's points are enough to tell when it passes.
_SOME_POINTS = 400


def layout_of(steer: Any, record: Record) -> PassByLayout:
    """Return the layout of a `MovingSteer25D`, centred on the loudest moment of a `record`.

    The sources are taken to lie in the grid's plane, or else in a plane of two of its axes. Beyond
    the trajectory's points, the vehicle goes straight on.
    """
    mics, points = positions(steer.mics, "mics"), positions(steer.grid, "grid").T
    first, last = knot_times(steer.trajectory)[[0, -1]]
    begin, end = np.clip(record.start + record.duration * np.array([-0.5, 1]), first, last)
    begin, end = (begin, end) if end > begin else (first, last)
    times = np.linspace(begin, end, int((end - begin) / POSE_STEP) + 2)
    poses = poses_at(steer.trajectory, times, steer.rvec)
    motion = pose_table(poses[..., 3], begin, end, *medium(steer.env), poses[..., :3])
    centre = points.mean(axis=0)
    spreads, directions = np.linalg.eigh(np.cov(points.T, bias=True))
    layout = PassByLayout(mics, motion, centre, directions[:, 0])
    if spreads[1] <= _FLAT**2 * max(spreads[0], 1e-12):
        times = record.start + np.linspace(0, record.duration, 200)
        places = layout.paths(centre + np.eye(4, 3), times)
        nearest = np.linalg.norm(places[:, 3], axis=1).argmin()
        attitude = (places[nearest, :3] - places[nearest, 3]).T
        sight = places[nearest, 3] @ attitude
        way = np.abs(np.gradient(places[:, 3], axis=0)[nearest] @ attitude)
        layout = replace(layout, normal=np.eye(3)[(np.abs(sight) * (way < way.max())).argmax()])
    return centred(record, layout, np.random.default_rng(0).permutation(points)[:_SOME_POINTS])
