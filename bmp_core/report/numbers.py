"""Amounts and shares as the page shows them."""

from bmp_core.base.text import figure


def money(amount: float) -> str:
    """Cents for an amount of 1 or more, and three digits for a smaller one."""
    return f"{amount:,.2f}" if abs(amount) >= 1 or amount == 0 else figure(float(f"{amount:.3g}"))


def percent(share: float) -> str:
    """Never rounds to none or all what is neither."""
    text = f"{share:.1%}".replace(".0%", "%")
    if text == "0%" and share > 1e-9:
        return "<0.1%"
    return ">99.9%" if text == "100%" and 1 - share > 1e-9 else text
