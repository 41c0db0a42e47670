"""The expectations in each model's population Q function, by quadrature.

    Q(β′ | β) = ⟨b, β′⟩ − ½β′ᵀHβ′ + constant

H is the identity for both mixtures. Every integrand below is analytic and decays fast, so the
trapezoid rule converges geometrically, and these steps take it to about 1e-13.
"""

import math

import numpy as np
from scipy.special import ndtr

from regem_cvx.inputs import Array

STEP = 0.2
GRID = STEP * np.arange(-100, 101, dtype=np.float64)


def gaussian_mixture(beta: Array, truth: Array, sigma: float) -> Array:
    """b = E[tanh(u)·Y] with u = ⟨Y, β⟩/σ². By Stein's lemma it is E[tanh u]β* + E[sech² u]β."""
    mean, spread = beta @ truth / sigma**2, np.linalg.norm(beta) / sigma
    tanh, slope = _tanh_moments(np.array([mean]), np.array([spread]))
    return tanh * truth + slope * beta


def mixed_regression(beta: Array, truth: Array, sigma: float) -> Array:
    """b = E[tanh(u)·yX] with u = y⟨X, β⟩/σ².

    y has variance v = ‖β*‖² + σ², and given y, X is normal with mean yβ*/v and covariance
    K = I − β*β*ᵀ/v. So Stein's lemma leaves b = E[y² tanh u]β*/v + E[y² sech² u]Kβ/σ².
    """
    v, overlap = float(truth @ truth) + sigma**2, float(beta @ truth)
    K_beta = beta - truth * overlap / v
    # Nodes spaced in log |y| resolve the bend of tanh near y = 0 at any SNR.
    z = np.exp(np.arange(math.log(1e-6 * sigma / math.sqrt(v)), 2.4, STEP / 2))
    weights = v * z**3 * _density(z) * STEP
    spread = z * math.sqrt(v * max(float(beta @ K_beta), 0.0)) / sigma**2
    tanh, slope = _tanh_moments(z**2 * overlap / sigma**2, spread)
    return (weights @ tanh) * truth / v + (weights @ slope) * K_beta / sigma**2


def missing_covariates(
    beta: Array, truth: Array, sigma: float, epsilon: float
) -> tuple[Array, Array]:
    """b = E[yμ] and H = E[μμᵀ + C].

    Given the pattern z of missing entries, put c = z ⊙ β, D = σ² + ‖c‖², d = β* − β and
    e = (1 − z) ⊙ d. Gaussian moments then give

        b = (1 − z) ⊙ β* + (σ² + ⟨d, β*⟩ + ⟨c, β*⟩)c/D
        H = I + (ecᵀ + ceᵀ)/D + (‖d‖² + 2⟨c, d⟩)ccᵀ/D²

    To average over all 2ᵖ patterns, write 1/D = ∫exp(−tD)dt and 1/D² = ∫t·exp(−tD)dt. Under the
    weight exp(−tD) the zⱼ are still independent, with means qⱼ(t).
    """
    d = truth - beta
    t = np.exp(np.arange(math.log(1e-15 / (sigma**2 + beta @ beta)), math.log(40 / sigma**2), STEP))
    tilted = epsilon * np.exp(-np.outer(t, beta**2))
    q = tilted / (1 - epsilon + tilted)
    over_D = STEP * t * np.exp(-t * sigma**2) * (1 - epsilon + tilted).prod(axis=1)
    c, rest = q * beta, 1 - q  # one row for each t

    factor = sigma**2 + d @ truth + c @ truth
    b = (1 - epsilon) * truth + over_D @ (c * (factor[:, None] + rest * beta * truth))

    over_D2, level, own = (t * over_D)[:, None], (d @ d + 2 * c @ d)[:, None], 2 * rest * beta * d
    half = c.T @ (over_D[:, None] * rest * d + over_D2 * c * (level / 2 + own))
    H = half + half.T  # off the diagonal, where zᵢ and zⱼ are independent
    np.fill_diagonal(H, 1 + (over_D2 * c * beta * (level + own)).sum(axis=0))
    return b, H


def _density(z: Array) -> Array:
    return np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)


def _tanh_moments(mean: Array, spread: Array) -> tuple[Array, Array]:
    """E[tanh u] and E[sech² u] for normal u, integrating over whichever factor is narrower."""
    mean, spread, narrow = mean[:, None], spread[:, None], spread <= 1
    values, normal = np.tanh(mean + spread * GRID), STEP * _density(GRID)
    # tanh u = ∫sech²(x)(1[x < u] − ½)dx
    wide, sech2 = np.maximum(spread, 1), STEP / np.cosh(GRID) ** 2
    z = (mean - GRID) / wide
    return (
        np.where(narrow, values @ normal, (ndtr(z) - 0.5) @ sech2),
        np.where(narrow, (1 - values**2) @ normal, (_density(z) / wide) @ sech2),
    )
