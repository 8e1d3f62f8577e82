"""Our search for groups. The paper's search, net and refinement inspired it; it shares no code."""
