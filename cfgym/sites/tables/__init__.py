"""Tables in text files and workbooks, from cells to a matrix or a list of readings."""
