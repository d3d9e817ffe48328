"""The pictures of the page, as inline SVG. Only this package imports Matplotlib."""
