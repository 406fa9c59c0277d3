"""`Result`, and all wording, advice and tables. Nothing here decides a verdict."""
