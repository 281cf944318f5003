"""What a unit's raw samples show of its health, whatever they were recorded for."""
