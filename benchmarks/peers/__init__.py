"""Other tools, each set up as its authors advise. A method gives its estimate and its calls."""

#: A method that breaks down raises one of these. OpenTURNS uses them all.
ERRORS = (ArithmeticError, RuntimeError, TypeError, ValueError)
