"""Inversion by coherent subtraction: which sources there are, where, and how loud.

`search` alternates between `rounds` and the fit of kinds of source in `covariance`. In each round,
`peak_finder` proposes peaks in the residual's `beams`, `evidence` tests them, and `fit` fits their
signals. `spectra` then gives the narrow-band spectra, and `inventory` holds the result. `tiers`
decides which frequencies a search takes in, and `arrays` which microphones form one array.
"""
