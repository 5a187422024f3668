"""The applications in the paper: colour transfer and domain adaptation."""
