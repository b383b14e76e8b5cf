"""Reports: figures, tables and one HTML page, from run folders and from Monte Carlo results."""
