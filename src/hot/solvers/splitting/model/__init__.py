"""The reduced linear programme: its scaling, normal equations and residuals."""
