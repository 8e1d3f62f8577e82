"""How a measured value arises from its pair's mean."""
