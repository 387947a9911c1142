"""Many live sensors on one curator."""
