"""From the labels of periods to a calendar."""
