"""A digest of data that is the same on every machine."""

import hashlib
import json

import numpy as np


def digest(*parts: object) -> str:
    """Of arrays, and of anything that JSON can hold."""
    hashed = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            hashed.update(str(part.shape).encode())
            # Adding 0 turns -0.0 into 0.0.
            hashed.update(np.ascontiguousarray(part + 0.0, dtype="<f8").data)
        else:
            hashed.update(json.dumps(part, sort_keys=True).encode())
    return hashed.hexdigest()
