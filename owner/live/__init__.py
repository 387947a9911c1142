"""From the encrypted result of a check to its blocks, its alerts and its incidents."""
