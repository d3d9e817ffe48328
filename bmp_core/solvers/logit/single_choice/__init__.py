"""An exact method for one choice with one offer for each audience, however many audiences there are."""
