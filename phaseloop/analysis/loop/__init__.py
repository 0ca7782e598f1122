"""What the loop did beside pulsing, as sections that `replay` and `report` share."""
