"""The signals of sources at known positions, separated by a multichannel Wiener filter.

`separation` states the equation and its steps. It fits each `moving_source` to an `excerpt` of the
record, through the `normal_equations` of the STFT frames. `signal_fit` holds the sources and their
residual, and `emission` turns a fitted signal into its emitted waveform and spectrum.

An operator H maps a source's signal to the microphones. `operator_base` has the interface,
`operators` those along `rays`, and `echo_operator` that for any other surroundings. Nothing here
depends on the beamformer or on a grid.
"""
