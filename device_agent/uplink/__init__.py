"""From the outbox to the curator: `uploader` drives the two uplinks, and the notices of rows that wait."""
