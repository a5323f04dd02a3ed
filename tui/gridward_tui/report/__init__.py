"""This package puts a run into words, a page of HTML or a workbook."""
