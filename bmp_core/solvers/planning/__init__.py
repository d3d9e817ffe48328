"""Offers by state and stage, for customers who plan N stages, follow that plan, and then plan again."""
