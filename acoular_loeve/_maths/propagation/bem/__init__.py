"""The boundary element method for bodies that extend along the track.

`outline` joins their polygons, `meshing` divides them into elements, and `burton_miller` solves the
integral equation, with the single- and double-layer potentials of `layers_kernel`. `soft_ground`
adds to those what a ground's impedance does.
"""
