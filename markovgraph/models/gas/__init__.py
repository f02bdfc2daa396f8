"""The lattice gas: many particles and vacancies on the sites of any crystal."""
