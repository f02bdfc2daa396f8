"""The part of D that comes from clusters that wrap the cell."""
