"""The regulariser: a penalty on roughness that keeps a deconvolution from ringing.

It acts on t, the specimen after a variance-stabilising transform, so it is in units of the
noise at every brightness. It has three terms:

- Smoothed total variation (TV), the sum of w * sqrt(|gradient t|^2 + s^2), keeps flat areas
  flat up to the very edge of a spot. Its weight w falls where nothing nearby is flat, since
  TV would merge dense texture into plateaus (staircasing).
- The sum of |Laplacian t| keeps the deconvolution from amplifying the noise.
- A logarithmic penalty on the biharmonic of t (the Laplacian applied twice) removes noise at
  the scale of one pixel, which a narrow PSF lets through. It grows so slowly that strong
  detail of that size survives.

Every weight depends only on the pixels within a few FWHMs. Each iteration majorises the
penalty by a parabola per pixel, as in iteratively reweighted least squares.

The constants were chosen by a search over blurred scenes of 20 to 1,000 photons behind PSFs
3 to 8 pixels wide, for the least error with ringing under 3 sigma. They hold for an FWHM of
`_REFERENCE_FWHM` pixels, and are scaled to others. docs/benchmarks.md has the outcome.
"""

import numpy as np
from scipy import ndimage

from napari_mind.core.arrays import Array, Shape, norm
from napari_mind.core.compiled import compiled

# In pixels. It only sets the scale of the other constants.
_REFERENCE_FWHM = 5.0
# The weight of TV, divided by the norm of the kernel. The second number is s, the slope in
# sigma per pixel below which TV is rounded to a parabola. The values are empirical.
_TV_WEIGHT, _TV_SMOOTHING = 0.75, 0.5
# A neighbourhood of this many FWHMs counts as texture if its typical slope exceeds this many
# sigma per pixel. The values are empirical.
_NEIGHBOURHOOD, _TEXTURE_SLOPE = 3.0, 1.3
# The Laplacian's weight, divided by the norm of the kernel, and the curvature in sigma below
# which its magnitude is rounded to a parabola. The values are empirical.
_LAPLACIAN_WEIGHT, _LAPLACIAN_SMOOTHING = 0.15, 1.4
# The biharmonic term's weight, divided by the norm of the kernel, and the value in sigma above
# which it grows only logarithmically. Both are per pixel, whatever the PSF.
_BIHARMONIC_WEIGHT, _BIHARMONIC_LIMIT = 0.022, 7.0
# If a pixel is as large as the PSF, detail of that size is real. So the term's weight rises
# from zero to its full value between these lateral FWHMs, in pixels. The values are empirical.
_BIHARMONIC_FWHMS = (1.2, 2.0)
# The weights are updated once in this many iterations, to save time.
_REWEIGHTING_INTERVAL = 8
# The squared Laplacian is averaged over a box with an edge of this many FWHMs. The value is
# empirical.
_LAPLACIAN_WINDOW = 0.5


class Penalty:
    """The penalty for one volume. Its arrays are stacks of ZYX volumes, with margins.

    Parameters
    ----------
    strength
        A factor on the penalty at each pixel.
    precision
        At each pixel, the variance that the transform assumes, divided by the true variance.
    """

    def __init__(
        self, psf: Array, fwhm: Array, strength: Array, precision: Array
    ) -> None:
        blurred = [n > 1 for n in psf.shape]
        # The penalty always couples the last two axes, and never the frames of a movie.
        self._coupled = psf.ndim if psf.ndim < 3 else 2 + blurred[-3]
        self.shape = _stacked(strength.shape, self._coupled)
        fwhm = np.pad(fwhm[-self._coupled :], (4 - self._coupled, 0))
        scale = np.exp(np.log(fwhm[-self._coupled :]).mean()) / _REFERENCE_FWHM
        self._texture_window = [2 * round(_NEIGHBOURHOOD * w / 2) + 1 for w in fwhm]
        self._laplacian_window = [
            2 * round(_LAPLACIAN_WINDOW * w / 2) + 1 for w in fwhm
        ]
        self._biharmonic_weight = _BIHARMONIC_WEIGHT * float(
            np.interp(fwhm[-2:].max(), _BIHARMONIC_FWHMS, (0, 1))
        )
        self._scale = np.float32(scale**2)
        self._strength = (strength * np.float32(norm(psf))).reshape(self.shape)
        self._precision = (precision * self._scale).reshape(self.shape)
        self._tv = self._laplacian = self._biharmonic = self._bound = self._strength
        self._scratch = np.empty((3, *self.shape), np.float32)

    def at(self, t: Array, iteration: int) -> tuple[Array, Array, Array]:
        """Return the penalty's quadratic majoriser at t, as three arrays.

        The first is the weight on the squared gradient. The second is a weight on the squared
        Laplacian that bounds the curvature of the other two terms. The third is the image
        whose Laplacian is the derivative of those two terms.
        """
        slopes, laplacian, biharmonic = self._scratch
        _differences(
            t, self._precision, np.float32(_TV_SMOOTHING**2), slopes, laplacian
        )
        biharmonic.fill(0)
        _add_laplacian(laplacian, biharmonic)
        if iteration % _REWEIGHTING_INTERVAL == 0:
            self._reweight(slopes, laplacian, biharmonic)
        slopes *= self._tv
        laplacian *= self._laplacian
        biharmonic *= self._biharmonic
        _add_laplacian(biharmonic, laplacian)
        return slopes, self._bound, laplacian

    def _reweight(self, flatness: Array, laplacian: Array, biharmonic: Array) -> None:
        """Update the three terms' weights.

        `flatness` is one over the gradient's magnitude, so flat pixels dominate its mean.
        """
        weight = self._strength * self._precision
        flat = np.square(_TEXTURE_SLOPE * _smoothed(flatness, self._texture_window))
        self._tv = weight * (_TV_WEIGHT * flat / (1 + flat))
        energy = (
            _smoothed(np.square(laplacian), self._laplacian_window) * self._precision
        )
        energy *= self._scale / _LAPLACIAN_SMOOTHING**2
        self._laplacian = (
            weight * (_LAPLACIAN_WEIGHT * self._scale) / np.sqrt(1 + np.abs(energy))
        )
        pixels = [1, *(min(n, 3) for n in self.shape[1:])]
        energy = _smoothed(np.square(biharmonic), pixels) * self._precision
        energy /= self._scale * _BIHARMONIC_LIMIT**2
        self._biharmonic = (
            weight * (self._biharmonic_weight / self._scale) / (1 + np.abs(energy))
        )
        # The Laplacian's operator norm is at most four for each axis.
        most = (4 * self._coupled) ** 2 * ndimage.maximum_filter(
            self._biharmonic, pixels
        )
        self._bound = self._laplacian + most


def _stacked(shape: Shape, coupled: int) -> Shape:
    return (int(np.prod(shape[:-coupled])), *(1,) * (3 - coupled), *shape[-coupled:])


def _smoothed(values: Array, sizes: list[int]) -> Array:
    """Apply a box filter twice, which approximates a Gaussian and is cheaper."""
    for _ in range(2):
        values = ndimage.uniform_filter(values, sizes, mode="nearest")
    return values


@compiled
def _differences(
    t: Array, precision: Array, smoothing: float, flatness: Array, laplacian: Array
) -> None:
    """Fill in the Laplacian, and one over the smoothed magnitude of the gradient."""
    count, depth, height, width = t.shape
    half, one = np.float32(0.5), np.float32(1)
    for n in range(count):
        for z in range(depth):
            for y in range(height):
                row, scale = t[n, z, y], precision[n, z, y]
                up, down = t[n, z, max(y - 1, 0)], t[n, z, min(y + 1, height - 1)]
                over, under = t[n, max(z - 1, 0), y], t[n, min(z + 1, depth - 1), y]
                flat, second = flatness[n, z, y], laplacian[n, z, y]
                for x in range(width):
                    a, b = up[x] - row[x], down[x] - row[x]
                    c, d = over[x] - row[x], under[x] - row[x]
                    flat[x], second[x] = a * a + b * b + c * c + d * d, a + b + c + d
                for x in range(width - 1):
                    a = row[x + 1] - row[x]
                    flat[x] += a * a
                    second[x] += a
                for x in range(width - 1):
                    a = row[x] - row[x + 1]
                    flat[x + 1] += a * a
                    second[x + 1] += a
                for x in range(width):
                    flat[x] = one / np.sqrt(smoothing + half * scale[x] * flat[x])


@compiled
def _add_laplacian(values: Array, total: Array) -> None:
    count, depth, height, width = values.shape
    for n in range(count):
        for z in range(depth):
            for y in range(height):
                row, out = values[n, z, y], total[n, z, y]
                up = values[n, z, max(y - 1, 0)]
                down = values[n, z, min(y + 1, height - 1)]
                over = values[n, max(z - 1, 0), y]
                under = values[n, min(z + 1, depth - 1), y]
                for x in range(width):
                    out[x] += (
                        up[x] + down[x] + over[x] + under[x] - np.float32(4) * row[x]
                    )
                for x in range(width - 1):
                    out[x] += row[x + 1] - row[x]
                for x in range(width - 1):
                    out[x + 1] += row[x] - row[x + 1]
