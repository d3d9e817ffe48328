"""From what customers did to segments with weights in money, by a mixture of conditional logits.

`mixture` is the estimator, and `posterior` its optimiser. `panel_logit` is its likelihood for `purchases` and
`orders`, and `count_logit` that for `responses` and `events`. All four kinds of data end as a `fit.Fit`.
"""
