"""The helpers draw the right numbers, on the axes they are given, with labels and a legend."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import regem_cvx as rg
from regem_cvx import plots


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def run():
    sim = rg.simulate("gmm", n=50, p=2, s=2)
    return sim, rg.regularized_em(sim.model, sim.beta0, sim.schedule)


def legend_of(drawn, ax):
    assert drawn is ax
    assert ax.get_xlabel()
    assert ax.get_ylabel()
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_convergence_of_several_fits_shares_one_legend(ax, run):
    sim, fit = run
    plots.plot_convergence(fit, sim.beta_true, ax)
    assert len(legend_of(plots.plot_convergence(fit, sim.beta_true, ax), ax)) == 2
    assert ax.lines[0].get_ydata()[0] == pytest.approx(0.5)
    assert np.isnan(ax.lines[1].get_ydata()[-1])  # zero has no place on a log axis


def test_the_schedule_is_the_one_that_em_follows(ax, run):
    sim, fit = run
    assert len(legend_of(plots.plot_schedule(sim.schedule, 7, ax), ax)) == 3
    np.testing.assert_allclose(ax.lines[0].get_ydata(), fit.lams)


def test_rate_shows_means_and_standard_errors(ax):
    assert legend_of(plots.plot_rate([10, 20], {"a": [[1, 3], [1, 1]]}, ax), ax) == ["a"]
    means, _, (bars,) = ax.containers[0]
    np.testing.assert_allclose(np.array(means.get_ydata(), float), [2, 1])
    np.testing.assert_allclose(bars.get_segments()[0], [[10, 1], [10, 3]])


def test_coefficients_leave_out_zeros(ax):
    drawn = plots.plot_coefficients({"fit": [0, 2, 0, 0]}, [1, 0, 0, 0], ax)
    assert legend_of(drawn, ax) == ["fit", "truth"]
    assert ax.lines[1].get_xydata().tolist() == [[1, 2]]
    assert ax.get_xlim()[1] >= 3


def test_the_likelihood_peaks_where_plain_em_ends(ax, run):
    sim, _ = run
    fit = rg.regularized_em(sim.model, sim.beta0, rg.Schedule.constant(0))
    assert legend_of(plots.plot_likelihood(sim.model, {"EM": fit}, ax), ax) == ["EM"]
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), fit.betas)
    assert ax.collections[0].get_paths()[-1].contains_point(fit.beta)


def test_bad_input_is_named(ax, run):
    with pytest.raises(ValueError, match="two features"):
        plots.plot_likelihood(rg.simulate("gmm", n=5, p=5).model, {"EM": run[1]}, ax)
    with pytest.raises(ValueError, match=r"errors\['a'\] must have shape \(2, trials\)"):
        plots.plot_rate([1, 2], {"a": [1, 2]}, ax)
