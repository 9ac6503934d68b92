"""The motion of a vehicle, estimated from its sound.

`frames` holds the recording with its geometry. `heading` and `search` propose paths from fixed
beams, `fit` refines the parameters of `motion` with the beams of a moving `focus`, and `evidence`
is the test of a pass-by. `find` runs these, `vehicle` adds the sources that move with the first,
and `change` tests whether their speed changes. `choose` picks the vehicle that the user means, or
says why there is none.

Where the motion was measured, `smoothing` makes a path of its fixes, `alignment` corrects that by
the sound, and `light_barrier` times a trigger.
"""
