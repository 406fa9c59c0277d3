"""The search for a proof of full inseparability; `evidence.links` says what that is."""
