"""What the report's sections work out for their templates. `page.SECTIONS` lists them."""
