"""The methods. Each sees a problem's Stan program through an engine, and nothing of families."""
