"""Where the validation scripts read and write."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"
FIGURES = DOCS / "figures"
# Other people's data is not part of this repository; docs/validation.md lists the sources.
DATA = Path(os.environ.get("MCKENDRICK_DATA", ROOT.parent / "shared" / "data"))
