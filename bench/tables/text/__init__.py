"""Tables that are saved as text, or in a workbook: from bytes to lines, a layout, and rows of numbers."""
