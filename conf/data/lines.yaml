# Two generated 1D histograms of res bins.
name: lines
