"""From a table to the analysed rows: their terms, response, groups, gaps and readings."""
