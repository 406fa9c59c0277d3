"""Every bipartition by branch and bound.

A bound rests on `shares`, on the nodes of `walk`, `sides` and `dropping`, and on the count of
leaves in `growth`. The other modules only propose matrices, and need no trust.
"""
