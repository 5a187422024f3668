"""From a flow and potentials to a result: the certificate, plans, maps, gradients and the saved file."""
