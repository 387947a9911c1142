"""Has this sensor ever behaved like this? Pure state machines, which take one block at a time."""
