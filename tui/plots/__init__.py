"""The plots: a panel a file, on one set of axes."""
