"""What an analyst needs beside verified offers: baselines, a forecast, and what noise would do."""
