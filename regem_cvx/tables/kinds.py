"""Name the kinds of file that are no tables of ours, by their first bytes."""

import re
from pathlib import Path

EXPORT, UNPACK = "save it as CSV or xlsx", "unpack it first"
FOREIGN = {
    rb"\xd0\xcf\x11\xe0": f"an old Excel workbook (.xls), or one with a password; {EXPORT}",
    rb"PK.{28}mimetypeapplication/vnd\.oasis": f"an OpenDocument file (.ods); {EXPORT}",
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": f"a Stata file (.dta); {EXPORT}",
    rb"\$FL[23]@": f"an SPSS file (.sav); {EXPORT}",
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": f"a SAS file; {EXPORT}",
    rb"RD[AX][23]\n|X\n\0\0": f"an R data file; {EXPORT}",
    rb"MATLAB \d\.\d MAT": f"a MATLAB file (.mat); {EXPORT}",
    rb"\x89HDF": f"an HDF5 file; {EXPORT}",
    rb"PAR1\x15": f"a Parquet file; {EXPORT}",
    rb"ARROW1\0": f"an Arrow or Feather file; {EXPORT}",
    rb"SQLite format 3": f"an SQLite database; {EXPORT}",
    rb"\x80[\x02-\x05]": f"a Python pickle; {EXPORT}",
    rb"\x93NUMPY": "a numpy array (.npy); save it as CSV or, for data, with numpy.savez",
    rb"%PDF-": f"a PDF document; {EXPORT}",
    rb"(?i:(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table))": f"HTML or XML; {EXPORT}",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": (
        f"a compressed file; {UNPACK} or, if it is R's .rds or .RData, {EXPORT}"
    ),
}


def refuse_foreign(path: Path) -> None:
    with path.open("rb") as file:
        start = file.read(100)
    for mark, kind in FOREIGN.items():
        if re.match(mark, start, re.DOTALL):
            raise ValueError(f"it is {kind}")
