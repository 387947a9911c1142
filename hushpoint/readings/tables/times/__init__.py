"""Find the times of a table, and read them."""
