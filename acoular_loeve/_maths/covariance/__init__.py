"""A fit of kinds of source to the short-time cross-spectra of the microphones.

In one bin of one STFT frame, a *tile*, the microphones' spectra z are Gaussian with the covariance

    Σ = Σ_c S_c Σ_j u_cj a_cj a_cjᴴ + σ² I

Source c has the density S_c ≥ 0 in each band of emitted frequency. It radiates from the nodes j
with the steering vectors a and the spreading u. σ² is noise, together with the misfit of the model.

`kinds` has the kinds of source, and `steering` their vectors. `snapshots` holds the tiles.
`likelihood` evaluates a model on some of them, and `fit` maximises that over densities and
positions, which stay within a `region`. `selection` lets the likelihood decide between the
explanations of `proposals`, apart from what the `channels` explain. `positions` and `levels` give
the results with their errors, `verdict` tells values from bounds, and `tones` finds the tones.
"""
