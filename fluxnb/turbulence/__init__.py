"""The science of eddy covariance: pure functions on arrays, in SI units, with NaN for gaps."""
