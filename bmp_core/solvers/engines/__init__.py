"""The one door to the engines: CBC and HiGHS through Pyomo."""
