"""Everything that is shown: text, JSON, and the HTML page of a published run."""
