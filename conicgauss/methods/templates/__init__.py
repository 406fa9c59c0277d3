"""The search for a proof by templates, in a time that is linear in the modes."""
