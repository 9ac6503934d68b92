"""The railway model: rails with their waves, wheels on both sides, and other sources.

It is the fit of `covariance` for a vehicle with more radiators than the array has microphones, so
Σ is a full matrix. `radiators` has the kinds of source, and `frames` the short-time spectra of a
band. `fit` maximises the likelihood in one band. `stack` gives a first speed and first axles, and
`search` improves them by that likelihood. `levels` turns a band's fit into levels with their
errors, and `findings` names the wheels with a flat, a polygon or a squeal.
"""
