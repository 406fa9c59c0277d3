"""The one way from evidence to a `Result`, and its report. Calls no solver."""
