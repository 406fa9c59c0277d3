"""The one way from evidence to bounds, a p-value and a verdict. Calls no solver."""
