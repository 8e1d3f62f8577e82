"""How far a result can be trusted: the report and its warnings, the verdict, the page, plots."""
