"""Fit without some behaviour, and predict it. Each kind of data has a module; `scores` judges them all."""
