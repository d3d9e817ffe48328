"""One self-contained HTML page about a published run, made from the warehouse alone."""
