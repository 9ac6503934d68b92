"""Array maths: no Traits and no files. Each module holds one equation of the method."""
