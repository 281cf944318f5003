"""Binary logs. Each format lists its streams, and `streams` makes one table of them."""
