"""Amounts and shares as they are shown."""

from bmp_core.base.text import figure


def money(amount: float) -> str:
    """Cents for an amount of 1 or more, and three digits for a smaller one."""
    return f"{amount:,.2f}" if abs(amount) >= 0.9995 or amount == 0 else figure(float(f"{amount:.3g}"))


def percent(share: float) -> str:
    """Never rounds to none or all what is neither."""
    text = f"{share:.1%}".replace(".0%", "%")
    if text == "0%" and share > 1e-9:
        return "<0.1%"
    return ">99.9%" if text == "100%" and 1 - share > 1e-9 else text


def points(change: float) -> str:
    """A difference of two shares."""
    return f"{round(100 * change, 1) + 0.0:+.1f} points"  # adding 0.0 turns -0.0 into 0.0


def tries(count: int) -> str:
    return "1 try" if count == 1 else f"{count:,} tries"


def signed(change: float) -> str:
    """A difference of two amounts, without the rounding error of equal ones."""
    change = change if abs(change) > 1e-9 else 0.0
    return "+" * (change > 0) + money(change)
