"""Offers that follow what the customer has done: the BMP of Savas, Gupta and Topcu (arXiv 2007.08548).

The *candidates* are the segments that fit the choices so far. A *belief* is the candidates with the state,
and a strategy gives each belief a menu. That sends each candidate to one action, and so splits them or keeps
them together. They only become fewer, and a single one is a *known* segment.

`bisection` solves certain moves exactly, and `lagrangian` the rest. `controller` makes the published table.
"""
