"""``python -m validation.paper`` prints the tables, puts them and the figures in the manual, and exits 1 on a miss."""

import sys

from .agreement import report
from .experiment import run
from .figures import draw

found = run()
misses = report(found, write=True)
draw(found)
print(f"{misses} rows miss." if misses else "Every row agrees.")
sys.exit(int(misses > 0))
