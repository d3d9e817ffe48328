"""The kinds of journey, each built into an MDP."""
