"""One reader for every price file, in stages that know nothing of vendors.

Bytes (content, decoding), cells (delimited, workbooks, frames), the table among them (body), dates
(date_columns, dates, times, periods), numbers (numbers), meaning by labels (words, header, layout) or by
values (by_values, unlabelled, side_columns), and the result (assembly). `reader` runs them in order.
"""
