"""Exact first and second derivatives of a Pyomo model, in NumPy.

The model is a few kinds of small term, repeated for every trader and good. Terms of one shape are
evaluated together, so time and memory grow with the model's size and no faster. Libraries that
colour the Hessian need memory of the order of traders × goods², since prices touch every trader.
"""
