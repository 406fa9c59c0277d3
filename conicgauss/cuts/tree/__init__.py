"""Every bipartition by branch and bound. Only `shares` and `walk` need to be trusted."""
