"""From flows and potentials to plans and proved bounds."""
