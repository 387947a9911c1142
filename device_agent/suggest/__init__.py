"""From a sample to a config."""
