"""From near distances to far ones: links, chains, paths and their errors."""
