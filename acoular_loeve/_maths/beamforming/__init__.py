"""The beamformer: the match of the model with the whole Loève spectrum.

`focusing` states the sum and makes maps of it, which `normalisation` turns into Pa².

`uniform_sums` computes it for straight, uniform motion. `strips` divides the grid, `strip_spectra`
transforms a strip's piece of the record with `zoom_spectra`, and `strip_sums` chooses among the
kernels. `key_rows` and `interpolation` spare them work in free field.

`path_sums` computes it for any other motion, from the frames of `path_frames`.

Where lines are only summed to bands, `coarse` gives each half octave of a path only the points that
it needs, and `short_time_diagonal` spares uniform motion a transform for each microphone.
"""
