"""Names that a view must show as they are."""

RECORD = "<script>alert(1)</script>"  # a folder and a file
LEAD = "<script>alert(2)</script>"
MATH_LEAD = r"$$\nosuch{x$$ $y$"
GROUP = "<img src=x onerror=alert(3)>"
BROKEN = "<b>broken"
