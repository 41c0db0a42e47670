"""Summaries below a table are found, and samples are not taken for them."""

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_diabetes, load_digits, load_iris, load_wine

from regem_cvx.tables import Format, Selection, read_dataset
from regem_cvx.tables.footer import find_footer


@pytest.fixture
def table(rng):
    frame = pd.DataFrame(rng.normal([5, 40, 0], [1, 8, 2], (20, 3)), columns=list("aby"))
    return frame.round(2).set_axis([f"s{i}" for i in range(20)])


@pytest.fixture
def read(tmp_path):
    def read(*frames, last_row=None, index=True, **options):
        pd.concat(frames).to_csv(tmp_path / "d.csv", index=index, **options)
        wanted, notes = Selection("y", allows_gaps=True, drop_incomplete=True), []
        data = read_dataset(tmp_path / "d.csv", wanted, Format(last_row=last_row), notes)
        return len(data.X), " ".join(notes)

    return read


@pytest.mark.parametrize("labelled", [True, False])
@pytest.mark.parametrize("digits", [2, 15])
@pytest.mark.parametrize(
    "statistics", ["sum", "std", "count", "mean std", "median skew sum", "count mean std min max"]
)
def test_a_footer_is_named_and_can_be_left_out(table, read, statistics, digits, labelled):
    footer = table.agg(statistics.split()).round(digits)
    rows = f"rows 22 to {21 + len(footer)}" if len(footer) > 1 else "row 22"
    with pytest.raises(ValueError, match=f"{rows} .*like a summary.* --last-row 21 "):
        read(table, footer, index=labelled)
    assert read(table, footer, index=labelled, last_row=21)[0] == 20


def test_footers_as_people_make_them(table, read):
    def refused(footer, **options):
        with pytest.raises(ValueError, match=r"rows? 22 .*like a summary"):
            read(table, pd.DataFrame(footer, index=list("aby")).T, **options)

    refused({"Insgesamt": [None, table.b.sum(), None]})
    refused({"Ergebnis": [table.a.mean(), table.b.sum(), 20]})  # a statistic for each column
    refused({"Min": table.min(), "Max": table.max()})
    refused({"Total": [1, 2, 3], "Source: a survey": [None] * 3})  # weighted, so only its label
    refused({"Mean": ["5.1 (1.0)", "40 (8)", "0.1 (2)"]})
    refused({"Sum": table.sum()} | {f"{q}th": table.quantile(q / 100) for q in range(100)})


def test_a_total_under_one_column_or_of_rounded_samples(table, read, rng):
    with pytest.raises(ValueError, match="row 22 looks"):
        read(table, pd.DataFrame({"b": [table.b.sum()]}), index=False)
    exact = table + rng.uniform(-0.005, 0.005, table.shape)
    with pytest.raises(ValueError, match="row 22 looks"):
        read(exact, exact.agg(["sum"]), index=False, float_format="%.2f")


@pytest.mark.parametrize("name", ["SD", "Max", "N", "Mean Girls", "Total Recall"])
def test_a_sample_may_have_the_name_of_a_statistic(table, read, name):
    count, notes = read(table.rename({"s19": name}))
    assert (count, "sample" in notes) == (20, False)


def test_what_is_in_doubt_is_never_settled_in_silence(table, read):
    company = table.rename({"s19": "Total"})
    with pytest.raises(ValueError, match=r"row 21 \('Total'\) .* --last-row 21 if every row is"):
        read(company)
    count, notes = read(company, last_row=21)
    assert (count, "although row 21 ('Total') looks like" in notes) == (20, True)
    assert "Row 11 was read as a sample" in read(table.rename({"s9": "North Total"}))[1]


@pytest.mark.parametrize("load", [load_iris, load_wine, load_diabetes, load_digits])
def test_no_row_of_real_data_is_a_footer_wherever_the_table_ends(load):
    X = load().data[:60]
    X = np.c_[np.arange(len(X)), X]  # this column holds the count of the rows above
    for n in range(2, len(X), 3):
        for values in (X[:n], X[:n, :2]):
            assert find_footer(values.T.tolist(), values) == n
