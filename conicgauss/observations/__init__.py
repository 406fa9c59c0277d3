"""What a lab measured, its errors, and its preparation for a test. The kinds differ only here."""
