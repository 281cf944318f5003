"""What the procedures that hold a unit in poses share: plans, monitors, positions, checks and findings."""
