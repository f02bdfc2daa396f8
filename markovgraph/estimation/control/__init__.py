"""How long to run, and with which corrector."""
