"""Between Acoular's objects and plain arrays, with every workaround for Acoular's faults.

`samples` reads a window from any source, and `copies` keeps samples through pickling. `geometry`
checks grids, microphones, trajectories and the medium, and `callables` users' functions. `course`
turns a trajectory into poses. `track_file` reads a measured track, and `track` smooths it and
aligns it with the sound. `layout` turns a steering into the self-check's geometry. `static_methods`
keeps Acoular's beamformers from ignoring the motion.
"""
