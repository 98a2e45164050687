"""Feeders that meet only in their head voltages, solved apart.

One tree would multiply their branches. Apart, each gives its own part of a plan, and a bound on the
power that it must shed for any head voltage in a range. Those bounds add up.
"""
