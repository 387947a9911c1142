"""From the rows of a table with a known layout to readings."""
