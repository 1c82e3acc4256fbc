"""What the package's HTML outputs share."""

#: With these classes, MathJax 2 and 3 leave an element's text alone, dollar signs and all.
NOT_MATH = "tex2jax_ignore mathjax_ignore"
