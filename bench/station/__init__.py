"""One run from start to result: set-up, resuming, analysis, the batch loop and the self-test."""
