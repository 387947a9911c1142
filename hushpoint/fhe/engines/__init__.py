"""The encryption libraries, which only worker processes load. SEAL encrypts and decrypts, and either evaluates."""
