"""The test of whether the blocks on two sides of a split are alike."""
