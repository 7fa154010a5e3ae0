"""The one gate for all that leaves the warehouse: targets, the report, and the views `published_*`.

It applies the disclosure rules to a whole edition, with all its studies and releases, and audits the result. Its SQL is
in the folder `sql`, and `edition.py` runs the steps in order.
"""
