"""Files and frames of each format, as tables with named columns."""
