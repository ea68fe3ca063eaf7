"""Which cells of a table are items, periods and demand."""
