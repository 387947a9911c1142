"""What needs a person's attention, and what that person can do about it."""
