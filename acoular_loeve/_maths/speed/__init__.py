"""The motion of a vehicle, estimated from its sound.

`frames` cuts the record into short spectra. `heading` and `search` propose paths, `fit` refines
them within the model of `motion`, and `evidence` is the test of a pass-by. `find` runs these,
`choose` picks the track that the user means or says why there is none, `vehicle` adds the
sources that move with it, and `change` tests whether their speed changes.

Where the motion was measured, `smoothing` makes a path of its fixes, `alignment` corrects that by
the sound, and `light_barrier` times a trigger.
"""
