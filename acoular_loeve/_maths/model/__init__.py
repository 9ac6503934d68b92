"""What every method starts from: the pass-by and the record.

`travel_kernel` has the travel time, and `path_kernel` has the `PoseTable` of a motion with the
emission time. `travel` offers both on plain arrays.

`moving_points` is what all kinds of motion have in common. `scene` is uniform motion, with the
transfer function H, in the track's `coordinates`. `path` is any other motion, and `piecewise`
takes a straight one as uniform around each moment. `multitaper` has the record and the estimate of
the Loève spectrum, and `tapers` its tapers as functions of time.
"""
