"""When a device took its samples, from its own count of time and from when they arrived."""
