"""The pooled model, which learns from the whole catalogue how to read one series.

Equations are cited by their numbers in docs/methods/pooled-equations.md.
"""
