"""The slow, plain twins of the kernels, in rational arithmetic.

They are the specification, the certifier and the tests' oracle, so they share no logic with the
kernels and import nothing from them.
"""
