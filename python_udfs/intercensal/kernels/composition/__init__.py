"""Structure preserving estimation (Correa-Onel, Whitworth and Piller 2016) and its extensions."""
