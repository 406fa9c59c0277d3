"""Long data, such as those of a time-multiplexed cluster. Nothing here is dense in the modes."""
