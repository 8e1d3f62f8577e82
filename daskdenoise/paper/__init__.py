"""The paper's search, net, refinement and oracle, on arrays alone."""
