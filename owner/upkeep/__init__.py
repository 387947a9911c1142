"""What keeps an owner well over a year: a history that does not grow for ever, and a sign of life."""
