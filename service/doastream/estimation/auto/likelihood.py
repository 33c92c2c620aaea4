"""The likelihood of a sample covariance under a model, with scatter integrated out.

In the sample's eigenbasis, let L be the Cholesky factor of the model's covariance, and Z = L^-1 values^(1/2).
Under Wishart's law the entries of Z are independent (Bartlett's decomposition): 1 on the diagonal and 0 below
it, each with a variance of 1 / n. Entry (i, j) says how far eigenvector j is turned towards eigenvector i.
Scatter turns the signal's eigenvectors at random, so it only adds to the variances of their entries, which
are called the leading ones.
"""

from functools import cached_property, partial

import numpy as np
from scipy.linalg.lapack import zpotrf, ztrtri
from scipy.sparse import csc_array

from doastream.estimation.auto.covariance import Covariance
from doastream.estimation.auto.model import Model
from doastream.estimation.auto.sample import Sample
from doastream.model.fisher import information
from doastream.model.types import Complexes, Floats


class Likelihood:
    """At one value of the parameters. `valid` is false if the covariance is not positive there.

    `turn` (M, leading) is the scatter as last estimated, and `share` how much of each leading eigenvalue is
    signal. The signal is turned by it and Z is turned back, so that large scatter does not shear the noise.
    """

    def __init__(self, model: Model, sample: Sample, x: Floats, turn: Complexes, share: Floats) -> None:
        self.model, self.x, self.turn, self.share, r = model, x, turn, share, model.leading
        self.basis = basis = sample.basis("receivers" in model.terms)
        self.covariance = covariance = Covariance(model, basis, x)
        turning = np.eye(len(turn), dtype=complex)
        turning[:, :r] += turn
        self.signal_rows = ztrtri(turning, lower=1)[0] @ basis.rows
        self._F = self.signal_rows @ covariance.F
        noise = basis.rows @ (covariance.W + np.diag(sample.loading)) @ basis.rows.conj().T
        self.root, failed = zpotrf(self._F @ self._F.conj().T + noise, lower=1, clean=1)
        self.valid = not failed and covariance.passive
        if not self.valid:
            return
        self.inverse_root: Complexes = ztrtri(self.root, lower=1)[0]
        self.Z = self.inverse_root.copy()
        self.Z[:, :r] -= self.inverse_root @ (turn * share)
        self.Z *= np.sqrt(basis.values)
        self.misfit: Floats = self.Z.real**2 + self.Z.imag**2
        """Entry by entry, per snapshot."""
        diagonal = self.misfit.diagonal()
        self.misfit.flat[:: len(diagonal) + 1] = diagonal - 1 - np.log(diagonal)

    @cached_property
    def signal_share(self) -> Floats:
        whitened = self.inverse_root[: self.model.leading] @ self._F
        return np.asarray((whitened.real**2 + whitened.imag**2).sum(axis=1))

    def exposure(self, share: Floats) -> tuple[Floats, Floats]:
        """The variance that unit scatter gives each leading entry, and the part that `turn` stands for."""
        basis, (M, r) = self.basis, self.turn.shape
        ratios = basis.values[:r] / np.maximum(basis.values, basis.values[basis.rank - 1])[:, None]
        turned = np.tril(share**2 * ratios / M)
        exposure = turned.copy()
        exposure[:r] += np.tril((share**2 * ratios[:r] / M).T)
        return exposure, np.tril(turned, -1)

    def estimated_turn(self, part: Floats, share: Floats) -> Complexes:
        """The turn that accounts for this part of each leading entry of Z."""
        r = self.model.leading
        return np.asarray(
            -self.root @ (part * self.Z[:, :r]) / (np.sqrt(self.basis.values[:r]) * share + 1e-300)
        )

    def normal_equations(self, n: float, weights: Floats, part: Floats) -> tuple[Floats, Floats, Floats]:
        """The information, the downhill gradient, and the weighted derivatives of the leading entries.

        `weights` are the inverse variances of the leading entries. All others have the weight n.
        `part` is the share of each of those variances that the turn stands for.
        """
        r, M, (U, V, owners) = self.model.leading, len(self.Z), self._whitened_derivatives(part)
        summed = partial(self._summed, owners)
        all_weights = np.full((M, M), n)
        all_weights[:, :r] = weights
        H = np.tril((all_weights * self.Z) @ self.Z.conj().T)
        H += H.conj().T
        H.flat[:: M + 1] = H.diagonal().real / 2 - all_weights.diagonal()
        gradient = summed(2 * (V.conj() * (H @ U)).real.sum(axis=0))
        leading = np.stack([U.T, V.T], axis=2) @ np.stack([V[:r].T, U[:r].T], axis=1).conj()
        J = summed(leading.reshape(len(leading), -1).view(float))
        J *= np.sqrt(weights * (np.tri(M, r) + np.tri(M, r, -1))).ravel().repeat(2)
        return J @ J.T + n * summed(summed(information(U[r:], V[r:])).T), gradient, J

    def _summed(self, owners: csc_array, by_column: Floats) -> Floats:
        """By parameter. The mean of the channels' noise levels belongs to the noise's own level."""
        summed: Floats = owners @ by_column
        if levels := self.model.terms.get("levels"):
            summed[levels] -= summed[levels].mean(axis=0)
        return summed

    def _whitened_derivatives(self, part: Floats) -> tuple[Complexes, Complexes, csc_array]:
        """Columns U and V, and a matrix that sums them by parameter.

        The turn will follow `part` of any move of the signal, so that much never reaches the noise's entries.
        """
        (M, r), F, indices = self.turn.shape, self.inverse_root @ self._F, np.arange(self.model.size)
        signal, noise = self.inverse_root @ self.signal_rows, self.inverse_root @ self.basis.rows
        followed = signal - (part * (F @ F[:r].conj().T) / (self.signal_share + 1e-300)) @ signal[:r]
        terms = [(signal, followed, each) for each in self.covariance.signal_derivatives()]
        terms += [(noise, noise, each) for each in self.covariance.noise_derivatives()]
        U = np.hstack([rows @ each.U.reshape(M, -1) for rows, _, each in terms])
        V = np.hstack([rows @ each.V.reshape(M, -1) for _, rows, each in terms])
        owners = np.concatenate(
            [indices[self.model.terms[each.term]].repeat(each.U.shape[2]) for *_, each in terms]
        )
        starts = np.arange(len(owners) + 1)
        return U, V, csc_array((np.ones(len(owners)), owners, starts), (len(indices), len(owners)))
