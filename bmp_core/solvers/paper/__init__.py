"""The paper's own methods, corrected: `dominant`, `bigm` and `ccp`."""
