"""One particle that hops between the sites of a crystal."""
