"""Learning a proposal from a model's own outputs. See the chapter "The adaptive method".

Everything here works on independent standard normal inputs.
"""
