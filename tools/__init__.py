"""What builds the book. None of it ships with the package."""
