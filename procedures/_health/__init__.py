"""The health of a unit, judged alike for every procedure. `procedures.health` is the way in."""
