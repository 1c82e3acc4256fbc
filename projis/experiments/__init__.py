"""The experimental protocols of the book, one module for each."""
