"""The information relaxation: `relaxation` states it; `layered` and `delayed` are its two programs."""
