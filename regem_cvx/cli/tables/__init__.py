"""Read users' data files. What is clear is read; what is ambiguous is refused, with its place."""

from regem_cvx.cli.tables.dataset import Dataset, Selection
from regem_cvx.cli.tables.reader import Format, read_dataset

__all__ = ["Dataset", "Format", "Selection", "read_dataset"]
