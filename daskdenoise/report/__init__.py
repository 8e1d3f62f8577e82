"""How far a result can be trusted: the verdict, the page and its plots."""
