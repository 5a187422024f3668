"""The torch back end on a GPU: each pass over the variables is one Triton kernel."""
