"""What a result works out on request: blocks of pairs, vertices by name, maps and trees."""
