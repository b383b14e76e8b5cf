"""What stands between the receiver and users' code: its options, its errors, and the checks on what it returns."""
