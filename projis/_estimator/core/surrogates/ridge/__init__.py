"""A smooth function of a few directions, which are found one after another."""
