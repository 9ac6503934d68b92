"""The transfer function H in the form that kernels sum over.

`table` tabulates Q over the wavenumber k₂, in free field with `far_field_kernel`.
`wavenumbers_kernel` turns a pair of received and emitted frequency into a position in that table,
and `terms_kernel` does so for a whole sum.
Inside kernels, wavenumbers are in cycles per metre and phases in turns; elsewhere, in radians.
"""
