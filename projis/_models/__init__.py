"""Users' models: their inputs, their evaluation, and checkpoints."""
