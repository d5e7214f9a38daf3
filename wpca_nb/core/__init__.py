"""The numerics, on plain arrays whose rows are spectra. Read it beside the paper.

=================  ==========================================================
`observations`     data and uncertainties in, values and weights out
`blocks`           which rows and columns are worth multiplying together
`moments`          the weighted mean and covariance, in a form that merges
`summing`          the passes over the spectra that fill those sums
`tiles`, `threads` large products a square at a time, and on all the cores
`estimate`         what the rest of the package knows of a covariance
`power`            power iteration, Rayleigh refinement and deflation
`eigen`            the xi scaling, and the LAPACK and Lanczos solvers
`lanczos`          the Lanczos iteration, and a look at what a solver left
`solution`         what a solver returns
`signs`            which way each component points
`scores`           the least-squares coefficients
`posterior`        gap filling under a prior on the coefficients
`robust`           the robust method's factor model
=================  ==========================================================
"""
