"""How a depth-first kernel answers: is there a plan below the budget?"""

RUNNING, FOUND, EXHAUSTED, STUCK = range(4)
