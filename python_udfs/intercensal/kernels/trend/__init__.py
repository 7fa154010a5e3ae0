"""Census proportions that are carried forward by repeated surveys.

The sources are Yar, Higgins, Clarke and Heady (undated), and Heady, Ruddock and Goldstein (1997).
"""
