"""Read users' files. What is clear is read; what is ambiguous is refused, with its place.

`text` and `workbook` turn a file into rows of cells, and `numbers` turns cells into numbers. On top
of them, `reader` finds a data set by its header, and `answers` finds an answer by its shape.
`sparse` reads the formats of large sparse designs, and `codes` makes a gap of a code such as −999.
"""

from regem_cvx.tables.answers import WrongShape, read_answer
from regem_cvx.tables.categories import feature_names
from regem_cvx.tables.dataset import Dataset, Selection
from regem_cvx.tables.reader import Format, read_dataset
from regem_cvx.tables.sparse import read_sparse, sparse_format

__all__ = [
    "Dataset",
    "Format",
    "Selection",
    "WrongShape",
    "feature_names",
    "read_answer",
    "read_dataset",
    "read_sparse",
    "sparse_format",
]
