"""The one gate for all that leaves the warehouse: targets, the report, and the views `published_*`.

It applies the disclosure rules to a whole edition, which is all the studies and releases that leave together, and
audits the result. Its SQL is in the folder `sql`, and `edition.py` runs the steps in order.
"""
