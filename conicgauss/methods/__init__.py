"""Ways to find evidence. Nothing here needs to be trusted."""
