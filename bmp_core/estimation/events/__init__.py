"""An event log as choice occasions: after each event, a customer goes on to another or leaves."""
