"""Offers that follow what the customer has done.

All that the seller has learned is the *group* of segments that fit the choices so far, so a strategy
gives a menu to each *place*: a group in a state. A menu sends each member to one action, and so splits
the group or keeps it together. Groups only shrink, and a group of one is a known segment.
"""
