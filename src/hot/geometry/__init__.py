"""Where masses sit and what moving them costs: grids and clouds in any dimension, and the metrics."""
