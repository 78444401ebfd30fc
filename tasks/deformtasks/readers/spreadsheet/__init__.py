"""CSV files and workbooks, as people save them.

Reading has three stages:

1. `delimited` or `workbook` cuts the file into rows, and `header` finds the columns
   with the words in `vocabulary`. `finding` tries the other layouts if that fails, such
   as `toa5` or a table `by_dates`. The result is a `Sheet` of text.
2. `values`, `angles`, `times`, `epochs` and `weather` read its cells. `spoilt` finds
   the unusable rows of a log, and `dialects` brings the columns into a standard form.
3. `long_form` or `fieldbook` decides what each row measures, and hands it to `scalars`
   or `triples`. `reader` puts their `batches` together as a survey.
"""
