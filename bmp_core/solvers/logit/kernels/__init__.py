"""The compiled inner loops of the logit solver."""
