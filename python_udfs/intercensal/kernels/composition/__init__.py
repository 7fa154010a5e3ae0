"""Structure preserving estimation, or SPREE (Correa-Onel, Whitworth and Piller 2016), and its extensions.

A composition is a table of people by area and category. "The paper" in this folder is that one.
"""
