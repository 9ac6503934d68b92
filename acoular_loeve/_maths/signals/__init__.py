"""Sources' signals, and their sound at the microphones.

An operator maps from one to the other. `operator_base` says what a kind of source has to supply,
and `operators` has those along `rays`, for every propagation model and path. `signal_fit` holds
sources and their residual in an `excerpt` of a record. `separation` solves for the signals of each
`moving_source` and of other kinds, through the `normal_equations` of its frames. `emission` gives
the waveform and the spectrum of each. Nothing here depends on the beamformer or on a grid.
"""
