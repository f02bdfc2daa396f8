"""The markovgraph command: parsing and printing only."""
