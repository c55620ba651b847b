"""One reader for every price file, in stages that know nothing of vendors.

Bytes (content, decoding), cells (delimited, workbooks, frames), the table among them (body), dates (dates,
spellings, times), numbers (numbers) and meaning (words, header, layout). `reader` runs them in order.
"""
