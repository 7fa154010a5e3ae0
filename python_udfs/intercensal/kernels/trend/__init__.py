"""Census proportions carried forward by repeated surveys (Yar and others; Heady, Ruddock and Goldstein)."""
