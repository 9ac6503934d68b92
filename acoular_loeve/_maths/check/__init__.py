"""The self-check: the channels and the geometry, against the loudest sources of the pass-by.

`segment` cuts out the band and the time that are checked, and `layout` holds the geometry with its
possible errors. `images` finds sources, `fit` fits their signals, and `timing` the geometry and the
channels' delays. `wiring` finds the faults that are too gross for a fit. `diagnosis` runs these,
and `verdict` names each channel's faults, by the tests in `outliers`. `rest` takes sound at rest
out of a record, `shift` delays a stream of samples, and `explained` measures what a list of sources
leaves over. Only the direct sound is modelled: a mirror image is one more source.
"""
