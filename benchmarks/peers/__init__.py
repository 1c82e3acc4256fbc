"""Other tools, each set up as its authors advise. A method gives its estimate and its calls."""
