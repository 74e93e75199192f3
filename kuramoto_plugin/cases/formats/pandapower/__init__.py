"""pandapower: a net, its JSON file, and the dict of its ``to_ppc``."""
