"""The one reader of tables: delimited text and workbooks, as agencies and spreadsheets write them."""
