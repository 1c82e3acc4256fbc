"""A Gaussian process that chooses its own points, for models that can be run few times.

The chapter "A probability from a hundred calls" gives the mathematics. Start reading at ``runs``.
"""
