"""Exact demand under the tax, for any tastes that are a tree of CES nests.

This is the paper's five-case algorithm for any number of goods. Tables here are goods by rows,
where a row is one trader in one period, and hold values at selling prices rather than quantities.
"""
