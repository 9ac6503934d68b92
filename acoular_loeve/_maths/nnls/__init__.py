"""Deconvolution of the beamformer's map by non-negative least squares.

`deconvolution` sets up each band's fit from the `point_spread` function, and `blocks` solves it.
"""
