"""Pieces that models share or users borrow. They know no pandas, file or device."""
