"""The least value of a witness over a family of partitions."""
