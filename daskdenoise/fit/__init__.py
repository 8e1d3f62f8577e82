"""From a sample to the answer: the contest, the finer rounds and the summary."""
