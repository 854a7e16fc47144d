"""The numerical code that evaluators run, and that generated modules carry a copy of.

The generator copies the top-level definitions that a problem reaches into one file. So these modules import only the
standard library, NumPy, SciPy and each other (as `from symadj.runtime.x import name`), and no top-level name occurs
twice among them. SciPy is imported inside functions, since only large problems need it.
"""
