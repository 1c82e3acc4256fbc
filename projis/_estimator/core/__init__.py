"""The estimator: one loop of rounds over a table of evaluations. Start reading at ``loop``."""
