"""The paper's search, net and refinement, repeated until they settle on groups."""
