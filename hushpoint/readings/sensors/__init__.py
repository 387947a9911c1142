"""Several sensors in one input: pick one, and refuse to mix them unasked."""
