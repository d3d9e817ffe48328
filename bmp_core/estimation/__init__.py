"""From purchases to segments with weights in money: a conditional logit for each segment."""
