"""CSV files and workbooks, as people save them.

Reading has three stages:

1. `delimited` or `workbook` cuts the file into rows, and `header` finds the columns
   with the words in `vocabulary`. The result is a `Sheet` of text.
2. `values`, `angles` and `times` read its cells.
3. `long_form` or `fieldbook` decides what each row measures, and hands it to `scalars`
   or `triples`. `reader` puts their `batches` together as a survey.
"""
